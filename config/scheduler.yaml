# The parameters of scheduler_node, at their defaults. Copy this file and pass it as `params_file`.
# `/**` matches any namespace, so several teams can share it.
/**:
  ros__parameters:
    # ---- What to schedule. A parameter overrides the scenario, and a later document on a topic overrides both.

    # A scenario (model, budget, objective, horizon) to start from. Without one, the node waits for documents on
    # `system_model` and `budget`. Read at start-up.
    # scenario_file: /etc/fleet/scenario.yaml

    # Steps a second. Unset or 0, it is 1 / `dt` of the model.
    # rate: 10.0

    # Steps that each plan covers. Unset, it is the scenario's, or 3.
    # horizon: 3

    # A document is a mapping, or text. Lists of lists, such as Q, need the quotes or the `|`.
    # budget: |
    #   - per_step: 2
    #   - {sensors: ["*/gps"], energy: 6, window: 20}
    # objective: "{type: custom, Q: [[1, 0]]}"

    # Anyone on the DDS domain can publish a model or a budget. False ignores both topics. Read at start-up.
    document_topics: true

    # ---- Planning

    # optimal, greedy, round_robin, round_robin_in_view, random or all_on. All but all_on keep the budget.
    policy: optimal
    # native, gurobi, scip or greedy. Where gurobi or scip cannot run, native stands in.
    solver: native
    # Wall seconds for each solve. 0 is half of what is left of the step, and at most 1. No mask waits for it.
    time_limit: 0.0
    # A solve stops once it is proved this close to optimal. With neither this nor `time_limit` set, it also stops
    # once searching no longer pays.
    # gap: 0.0001
    threads: 1
    # Charge each plan for the error that it leaves behind, so that a short horizon does not starve slow states.
    terminal_weight: true

    # ---- Readings

    # Seconds after the end of its step for which a stamped reading is still fused, at its own step.
    lag: 0.5
    # Drop readings this many standard deviations from their prediction. 0 drops none. Unset, it is 4 for robots
    # and 0 for matrices.
    # innovation_gate: 4.0
    # Steps on without a reading, after which a sensor's slot goes to others until a probe finds it back. 0 is never.
    silent_after: 3

    # ---- Outages. Both paths are read at start-up, and `{node}` in them stands for the node's full name.

    # Set it as the gates' `default_on`: steps that the scheduler missed are charged accordingly.
    gates_default_on: false
    # With a state file, a restarted node resumes its estimate and its spending.
    # state_file: "~/.ros/{node}.state"
    # One JSON line a step, appended, for `sensor-scheduler report`.
    # log_file: "~/.ros/{node}.jsonl"

    # ---- Poses and markers

    frame_id: map
    # Broadcast each robot's correction from `frame_id` to its odometry frame, as Nav2 expects. Needs tf2_ros.
    publish_tf: false
    # Unset, these are as each robot's odometry messages say, or else as below.
    # odom_frame: "{robot}/odom"
    # base_frame: "{robot}/base_link"
    # States named <body>/x, <body>/y, and optionally z, yaw, vx, vy, vz and yaw_rate, are published on
    # estimates/<body>/odometry and estimates/<body>/pose. This chooses others, by name or index.
    # bodies: "{rover: {x: east, y: north}}"
