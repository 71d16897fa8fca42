"""The receding-horizon loop: filter, ledger and planner, with no ROS and no clock of its own."""
