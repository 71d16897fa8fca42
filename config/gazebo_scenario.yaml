# The scheduler's model of worlds/rovers.sdf. Four rovers share a radio that carries one GNSS fix in each tenth of a
# second. The scheduler does not know their routes, only how sharply each one turns. Units are metres and seconds.
format: 1
horizon: 5
objective: total

budget:
  per_step: 1

model:
  dt: 0.1
  states: [
    rover1/x, rover1/y, rover1/vx, rover1/vy,
    rover2/x, rover2/y, rover2/vx, rover2/vy,
    rover3/x, rover3/y, rover3/vx, rover3/vy,
    rover4/x, rover4/y, rover4/vx, rover4/vy,
  ]
  A: # constant velocity
    - [1, 0, 0.1,   0,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 1,   0, 0.1,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   1,   0,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   1,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  1, 0, 0.1,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 1,   0, 0.1,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   1,   0,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   1,  0, 0,   0,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  1, 0, 0.1,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 1,   0, 0.1,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   1,   0,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   1,  0, 0,   0,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0,  1, 0, 0.1,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0,  0, 1,   0, 0.1]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   1,   0]
    - [0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   0,  0, 0,   0,   1]
  # Turning is what constant velocity leaves out, so the sharper a rover turns, the more noise its velocity gets.
  W: [0, 0, 0.15, 0.15,  0, 0, 0.03, 0.03,  0, 0, 0.005, 0.005,  0, 0, 0.0005, 0.0005]
  x0: [-10, 4, 3, 0,  10, 2, 2, 0,  -10, -15, 1, 0,  10, -15, 0.4, 0] # where the world starts them
  P0: 25 # wide, because the world is already running when the scheduler starts
  sensors:
    - name: rover1/gnss
      topic: rover1/gnss
      type: sensor_msgs/msg/NavSatFix
      fields: [east, north]
      datum: [45, 5, 200]
      V: [0.126, 0.25]
      C:
        - [1, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 1, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: rover2/gnss
      topic: rover2/gnss
      type: sensor_msgs/msg/NavSatFix
      fields: [east, north]
      datum: [45, 5, 200]
      V: [0.126, 0.25]
      C:
        - [0, 0, 0, 0,  1, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 1, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0]
    - name: rover3/gnss
      topic: rover3/gnss
      type: sensor_msgs/msg/NavSatFix
      fields: [east, north]
      datum: [45, 5, 200]
      V: [0.126, 0.25]
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0,  0, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0,  0, 0, 0, 0]
    - name: rover4/gnss
      topic: rover4/gnss
      type: sensor_msgs/msg/NavSatFix
      fields: [east, north]
      datum: [45, 5, 200]
      V: [0.126, 0.25]
      C:
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  1, 0, 0, 0]
        - [0, 0, 0, 0,  0, 0, 0, 0,  0, 0, 0, 0,  0, 1, 0, 0]
