"""Any ROS bag, as decoded messages."""
