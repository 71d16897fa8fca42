"""The parts of `gate_node`, `field_model_node` and `simulator_node`."""
