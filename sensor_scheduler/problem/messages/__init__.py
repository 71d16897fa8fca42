"""Readings from ROS messages, without ROS: alike on rclpy's, a recording's and those read in place."""
