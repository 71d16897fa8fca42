# What ros_gz_bridge carries between worlds/rovers.sdf and ROS. The ROS names are relative, so they follow the namespace.
#
#   <rover>/gnss/raw      every fix, as a driver gives it; the rover's gate passes the scheduled ones to <rover>/gnss
#   <rover>/ground_truth  the exact pose, which the scheduler never reads
#   <rover>/cmd_vel       drives the rover, in place of its circle

- ros_topic_name: rover1/gnss/raw
  gz_topic_name: /rover1/gnss
  ros_type_name: sensor_msgs/msg/NavSatFix
  gz_type_name: gz.msgs.NavSat
  direction: GZ_TO_ROS
- ros_topic_name: rover1/ground_truth
  gz_topic_name: /rover1/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: rover1/cmd_vel
  gz_topic_name: /rover1/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ

- ros_topic_name: rover2/gnss/raw
  gz_topic_name: /rover2/gnss
  ros_type_name: sensor_msgs/msg/NavSatFix
  gz_type_name: gz.msgs.NavSat
  direction: GZ_TO_ROS
- ros_topic_name: rover2/ground_truth
  gz_topic_name: /rover2/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: rover2/cmd_vel
  gz_topic_name: /rover2/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ

- ros_topic_name: rover3/gnss/raw
  gz_topic_name: /rover3/gnss
  ros_type_name: sensor_msgs/msg/NavSatFix
  gz_type_name: gz.msgs.NavSat
  direction: GZ_TO_ROS
- ros_topic_name: rover3/ground_truth
  gz_topic_name: /rover3/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: rover3/cmd_vel
  gz_topic_name: /rover3/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ

- ros_topic_name: rover4/gnss/raw
  gz_topic_name: /rover4/gnss
  ros_type_name: sensor_msgs/msg/NavSatFix
  gz_type_name: gz.msgs.NavSat
  direction: GZ_TO_ROS
- ros_topic_name: rover4/ground_truth
  gz_topic_name: /rover4/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: rover4/cmd_vel
  gz_topic_name: /rover4/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ

# Last, because the bridge opens these in order and the first step starts with the clock.
- ros_topic_name: /clock
  gz_topic_name: /world/rovers/clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS
