# scheduler_node's parameters for field_monitoring.yaml. The model comes from field_model_node.
/**:
  ros__parameters:
    horizon: 5
    # Two readings a step at most, and each drone's battery allows two in any two seconds.
    budget: '[{per_step: 2}, {sensors: ["drone*"], each: true, energy: 2, window: 10}]'
