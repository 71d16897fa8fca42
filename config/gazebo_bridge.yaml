# What ros_gz_bridge carries between worlds/rovers.sdf and ROS. The ROS names are relative, so they follow the namespace.
#
#   <rover>/gnss/raw, <rover>/compass/raw  every reading, as a driver gives it; a gate passes on the scheduled ones
#   <rover>/odom                           the noisy twist
#   <rover>/ground_truth                   the exact pose, which the scheduler never reads
#   <rover>/cmd_vel                        drives the rover, in place of its circle

- {ros_topic_name: rover1/gnss/raw, gz_topic_name: /world/rovers/model/rover1/link/body/sensor/gnss/navsat,
   ros_type_name: sensor_msgs/msg/NavSatFix, gz_type_name: gz.msgs.NavSat, direction: GZ_TO_ROS}
- {ros_topic_name: rover1/compass/raw, gz_topic_name: /world/rovers/model/rover1/link/body/sensor/compass/imu,
   ros_type_name: sensor_msgs/msg/Imu, gz_type_name: gz.msgs.IMU, direction: GZ_TO_ROS}
- {ros_topic_name: rover1/odom, gz_topic_name: /model/rover1/noisy_odometry,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover1/ground_truth, gz_topic_name: /model/rover1/ground_truth,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover1/cmd_vel, gz_topic_name: /model/rover1/cmd_vel,
   ros_type_name: geometry_msgs/msg/Twist, gz_type_name: gz.msgs.Twist, direction: ROS_TO_GZ}

- {ros_topic_name: rover2/gnss/raw, gz_topic_name: /world/rovers/model/rover2/link/body/sensor/gnss/navsat,
   ros_type_name: sensor_msgs/msg/NavSatFix, gz_type_name: gz.msgs.NavSat, direction: GZ_TO_ROS}
- {ros_topic_name: rover2/compass/raw, gz_topic_name: /world/rovers/model/rover2/link/body/sensor/compass/imu,
   ros_type_name: sensor_msgs/msg/Imu, gz_type_name: gz.msgs.IMU, direction: GZ_TO_ROS}
- {ros_topic_name: rover2/odom, gz_topic_name: /model/rover2/noisy_odometry,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover2/ground_truth, gz_topic_name: /model/rover2/ground_truth,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover2/cmd_vel, gz_topic_name: /model/rover2/cmd_vel,
   ros_type_name: geometry_msgs/msg/Twist, gz_type_name: gz.msgs.Twist, direction: ROS_TO_GZ}

- {ros_topic_name: rover3/gnss/raw, gz_topic_name: /world/rovers/model/rover3/link/body/sensor/gnss/navsat,
   ros_type_name: sensor_msgs/msg/NavSatFix, gz_type_name: gz.msgs.NavSat, direction: GZ_TO_ROS}
- {ros_topic_name: rover3/compass/raw, gz_topic_name: /world/rovers/model/rover3/link/body/sensor/compass/imu,
   ros_type_name: sensor_msgs/msg/Imu, gz_type_name: gz.msgs.IMU, direction: GZ_TO_ROS}
- {ros_topic_name: rover3/odom, gz_topic_name: /model/rover3/noisy_odometry,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover3/ground_truth, gz_topic_name: /model/rover3/ground_truth,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover3/cmd_vel, gz_topic_name: /model/rover3/cmd_vel,
   ros_type_name: geometry_msgs/msg/Twist, gz_type_name: gz.msgs.Twist, direction: ROS_TO_GZ}

- {ros_topic_name: rover4/gnss/raw, gz_topic_name: /world/rovers/model/rover4/link/body/sensor/gnss/navsat,
   ros_type_name: sensor_msgs/msg/NavSatFix, gz_type_name: gz.msgs.NavSat, direction: GZ_TO_ROS}
- {ros_topic_name: rover4/compass/raw, gz_topic_name: /world/rovers/model/rover4/link/body/sensor/compass/imu,
   ros_type_name: sensor_msgs/msg/Imu, gz_type_name: gz.msgs.IMU, direction: GZ_TO_ROS}
- {ros_topic_name: rover4/odom, gz_topic_name: /model/rover4/noisy_odometry,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover4/ground_truth, gz_topic_name: /model/rover4/ground_truth,
   ros_type_name: nav_msgs/msg/Odometry, gz_type_name: gz.msgs.Odometry, direction: GZ_TO_ROS}
- {ros_topic_name: rover4/cmd_vel, gz_topic_name: /model/rover4/cmd_vel,
   ros_type_name: geometry_msgs/msg/Twist, gz_type_name: gz.msgs.Twist, direction: ROS_TO_GZ}

# Last, because the bridge opens these in order and the first step starts with the clock.
- {ros_topic_name: /clock, gz_topic_name: /world/rovers/clock,
   ros_type_name: rosgraph_msgs/msg/Clock, gz_type_name: gz.msgs.Clock, direction: GZ_TO_ROS}
