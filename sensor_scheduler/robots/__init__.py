"""What runs on and around the robots, free of ROS: gates, the moving-sensor field model and simulated worlds."""
