# Two quick drones and two slow rovers are tracked over one radio. The rovers work under trees, where GNSS is poor,
# but each drone's camera sees one of them. Units are metres and seconds.
format: 1
horizon: 4
objective: total

budget:
  - per_step: 3              # slots in one radio frame
  - {energy: 30, window: 10} # airtime: 30 packets in any second. A sensor's energy is its packets per reading.

model:
  dt: 0.1
  states: [
    drone1/x, drone1/y, drone1/vx, drone1/vy,
    drone2/x, drone2/y, drone2/vx, drone2/vy,
    rover1/x, rover1/y, rover1/vx, rover1/vy,
    rover2/x, rover2/y, rover2/vx, rover2/vy,
  ]
  A: # each robot coasts, losing 2% of its speed a step
    - [1, 0,  0.1,    0,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 1,    0,  0.1,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0, 0.98,    0,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0, 0.98,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  1, 0,  0.1,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 1,    0,  0.1,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0, 0.98,    0,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0, 0.98,  0, 0,    0,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  1, 0,  0.1,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 1,    0,  0.1,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0, 0.98,    0,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0, 0.98,  0, 0,    0,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0,  1, 0,  0.1,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0,  0, 1,    0,  0.1]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0, 0.98,    0]
    - [0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0,    0,  0, 0,    0, 0.98]
  W: [1e-4, 1e-4, 0.02, 0.02,  1e-4, 1e-4, 0.02, 0.02,  1e-4, 1e-4, 0.002, 0.002,  1e-4, 1e-4, 0.002, 0.002]
  P0: 0.25
  x0: [0, 20, 1, 0,  20, 0, 0, 1,  0, 15, 0.3, 0,  15, 0, 0, 0.3]
  sensors:
    # Position
    - name: drone1/gnss
      V: 0.25
      energy: 2
      C:
        - [1, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 1, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: drone2/gnss
      V: 0.25
      energy: 2
      C:
        - [0, 0, 0, 0,  1, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 1, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: rover1/gnss
      V: 9
      energy: 2
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0,  0, 0, 0, 0]
    - name: rover2/gnss
      V: 9
      energy: 2
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0]
    # Velocity, from optical flow or from the wheels
    - name: drone1/flow
      V: 0.04
      energy: 1
      C:
        - [0, 0, 1, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 1,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: drone2/flow
      V: 0.04
      energy: 1
      C:
        - [0, 0, 0, 0,  0, 0, 1, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 1,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: rover1/wheels
      V: 0.01
      energy: 1
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 1, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 1,  0, 0, 0, 0]
    - name: rover2/wheels
      V: 0.01
      energy: 1
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 1, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 1]
    # A rover's position relative to the drone above it
    - name: drone1/camera
      V: 0.04
      energy: 3
      C:
        - [-1,  0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0,  0, 0, 0, 0]
        - [ 0, -1, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0,  0, 0, 0, 0]
    - name: drone2/camera
      V: 0.04
      energy: 3
      C:
        - [0, 0, 0, 0,  -1,  0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0]
        - [0, 0, 0, 0,   0, -1, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0]
