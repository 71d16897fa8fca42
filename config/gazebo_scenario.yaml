# The scheduler's model of worlds/rovers.sdf. A fix costs as much as twenty readings of a compass, and each rover must
# make its own battery last an hour. Units are metres, radians and seconds.
format: 1
horizon: 3

budget: # the quicker a rover drives, the less it has left for its sensors
  - {sensors: ["rover1/*"], battery: 7200, steps: 7200}
  - {sensors: ["rover2/*"], battery: 10800, steps: 7200}
  - {sensors: ["rover3/*"], battery: 14400, steps: 7200}
  - {sensors: ["rover4/*"], battery: 21600, steps: 7200}

model:
  dt: 0.5
  datum: [45, 5, 200]
  robots:
    - name: rover1
      motion: unicycle
      start: [-10, 4, 0]
      start_sigma: [5, 5, 1] # wide, because the rovers may be under way when the scheduler starts
      noise: {speed: 0.05, turn: 0.05} # the noise of one twist, times the root of the 0.25 s for which it holds
      # It is measured a metre ahead of the axle, where the sideways speed equals the turn rate.
      odometry: {topic: rover1/odom, type: nav_msgs/msg/Odometry, fields: [twist.twist.linear.x, twist.twist.linear.y]}
      truth: {topic: rover1/ground_truth, type: nav_msgs/msg/Odometry}
      sensors:
        - {name: gnss, measures: position, sigma: [0.355, 0.5], energy: 20,
           topic: rover1/gnss, type: sensor_msgs/msg/NavSatFix}
        - {name: compass, measures: heading, sigma: 0.02, topic: rover1/compass, type: sensor_msgs/msg/Imu}
    - name: rover2
      motion: unicycle
      start: [10, 2, 0]
      start_sigma: [5, 5, 1]
      noise: {speed: 0.03, turn: 0.03}
      odometry: {topic: rover2/odom, type: nav_msgs/msg/Odometry, fields: [twist.twist.linear.x, twist.twist.linear.y]}
      truth: {topic: rover2/ground_truth, type: nav_msgs/msg/Odometry}
      sensors:
        - {name: gnss, measures: position, sigma: [0.355, 0.5], energy: 20,
           topic: rover2/gnss, type: sensor_msgs/msg/NavSatFix}
        - {name: compass, measures: heading, sigma: 0.02, topic: rover2/compass, type: sensor_msgs/msg/Imu}
    - name: rover3
      motion: unicycle
      start: [-10, -15, 0]
      start_sigma: [5, 5, 1]
      noise: {speed: 0.03, turn: 0.03}
      odometry: {topic: rover3/odom, type: nav_msgs/msg/Odometry, fields: [twist.twist.linear.x, twist.twist.linear.y]}
      truth: {topic: rover3/ground_truth, type: nav_msgs/msg/Odometry}
      sensors:
        - {name: gnss, measures: position, sigma: [0.355, 0.5], energy: 20,
           topic: rover3/gnss, type: sensor_msgs/msg/NavSatFix}
        - {name: compass, measures: heading, sigma: 0.02, topic: rover3/compass, type: sensor_msgs/msg/Imu}
    - name: rover4
      motion: unicycle
      start: [10, -15, 0]
      start_sigma: [5, 5, 1]
      noise: {speed: 0.015, turn: 0.015}
      odometry: {topic: rover4/odom, type: nav_msgs/msg/Odometry, fields: [twist.twist.linear.x, twist.twist.linear.y]}
      truth: {topic: rover4/ground_truth, type: nav_msgs/msg/Odometry}
      sensors:
        - {name: gnss, measures: position, sigma: [0.355, 0.5], energy: 20,
           topic: rover4/gnss, type: sensor_msgs/msg/NavSatFix}
        - {name: compass, measures: heading, sigma: 0.02, topic: rover4/compass, type: sensor_msgs/msg/Imu}
