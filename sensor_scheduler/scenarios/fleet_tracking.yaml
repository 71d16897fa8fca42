# Two quick drones and two slow rovers are tracked over one radio. The rovers work under trees, where GNSS is poor,
# but a drone's camera sees those that it passes over. Units are metres, radians and seconds.
format: 1
horizon: 4

budget:
  - per_step: 3              # slots in one radio frame
  - {energy: 20, window: 10} # airtime: 20 packets in any two seconds. A sensor's energy is its packets per reading.

model:
  dt: 0.2
  datum: [45, 5, 200]
  landmarks: {mast: [0, 0]}
  robots:
    - name: drone1
      motion: constant_velocity
      start: [-10, 12]
      start_sigma: [0.5, 0.5, 1, 1]
      noise: {acceleration: 1}
      route: [[-10, 12], [-22, 0], [-10, -12], [2, 0]] # only the simulator knows it
      speed: 1.2
      sensors:
        - {name: gnss, measures: position, sigma: 0.5, energy: 2, topic: drone1/fix, type: sensor_msgs/msg/NavSatFix}
        - {name: flow, measures: velocity, sigma: 0.2, topic: drone1/flow, type: geometry_msgs/msg/TwistStamped}
        - {name: camera, measures: relative_position, to: ["rover*"], view: {range: 12}, sigma: 0.2, energy: 3,
           topic: drone1/sightings, type: geometry_msgs/msg/PointStamped, target: header.frame_id}
    - name: drone2
      motion: constant_velocity
      start: [10, -12]
      start_sigma: [0.5, 0.5, 1, 1]
      noise: {acceleration: 1}
      route: [[10, -12], [22, 0], [10, 12], [-2, 0]]
      speed: 1.2
      sensors:
        - {name: gnss, measures: position, sigma: 0.5, energy: 2, topic: drone2/fix, type: sensor_msgs/msg/NavSatFix}
        - {name: flow, measures: velocity, sigma: 0.2, topic: drone2/flow, type: geometry_msgs/msg/TwistStamped}
        - {name: camera, measures: relative_position, to: ["rover*"], view: {range: 12}, sigma: 0.2, energy: 3,
           topic: drone2/sightings, type: geometry_msgs/msg/PointStamped, target: header.frame_id}
    - name: rover1
      motion: unicycle
      start: [-6, 5, 3.14]
      start_sigma: [0.5, 0.5, 0.1]
      noise: {speed: 0.05, turn: 0.05}
      odometry: {topic: rover1/odom, type: nav_msgs/msg/Odometry}
      route: [[-15, 5], [-15, -5], [-6, -5], [-6, 5]]
      speed: 0.8
      sensors:
        - {name: gnss, measures: position, sigma: 3, energy: 2, topic: rover1/fix, type: sensor_msgs/msg/NavSatFix}
        - {name: uwb, measures: range, to: [mast], sigma: 0.1, topic: rover1/range, type: sensor_msgs/msg/Range}
    - name: rover2
      motion: unicycle
      start: [6, -5, 0]
      start_sigma: [0.5, 0.5, 0.1]
      noise: {speed: 0.05, turn: 0.05}
      odometry: {topic: rover2/odom, type: nav_msgs/msg/Odometry}
      route: [[15, -5], [15, 5], [6, 5], [6, -5]]
      speed: 0.8
      sensors:
        - {name: gnss, measures: position, sigma: 3, energy: 2, topic: rover2/fix, type: sensor_msgs/msg/NavSatFix}
        - {name: uwb, measures: range, to: [mast], sigma: 0.1, topic: rover2/range, type: sensor_msgs/msg/Range}
