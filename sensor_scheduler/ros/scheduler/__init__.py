"""The parts of `scheduler_node`."""
