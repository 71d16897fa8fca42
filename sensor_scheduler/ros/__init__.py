"""Thin ROS 2 nodes: messages in, the ROS-free code called, messages out."""
