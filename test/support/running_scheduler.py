"""What a running scheduler must do, however it was started: by launch, or as plain processes."""

import json

from std_msgs.msg import String, UInt8MultiArray

from sensor_scheduler.ros.qos import LATCHED


def launch(ros, file, **arguments):
    """Start `ros2 launch` on one of the package's files."""
    # A shell's background jobs inherit an ignored SIGINT, and launch would go on ignoring it.
    command = ["env", "--default-signal=INT", "ros2", "launch", "sensor_scheduler", file]
    return ros.run([*command, *(f"{name}:={value}" for name, value in arguments.items())])


def check_start_up(ros, namespace):
    """Masks go out, and the simulator's readings come back and are fused."""
    masks = ros.listen(UInt8MultiArray, f"{namespace}/activation_mask", convert=lambda message: list(message.data))
    records = ros.listen(String, f"{namespace}/step_record", convert=lambda message: json.loads(message.data))
    ros.wait_until(lambda: masks and any(record["fused"] for record in records), "a mask and a fused reading")
    assert set(masks[0]) <= {0, 1}
    assert all(set(record["fused"]) <= set(record["active"]) for record in records)


def check_budget_change(ros, namespace):
    """A budget on the topic replaces the scenario's. No example's own budget lets every sensor be on."""
    masks = ros.listen(UInt8MultiArray, f"{namespace}/activation_mask", convert=lambda message: list(message.data))
    assert 0 in ros.wait_until(lambda: masks, "a mask")[0]
    ros.publisher(String, f"{namespace}/budget", LATCHED).publish(String(data="active: true"))
    ros.wait_until(lambda: all(masks[-1]), "a mask with every sensor on")


def check_parameter_change(ros, namespace):
    """A new horizon reshapes the plan, and a bad one is refused by name."""
    horizons = ros.listen(UInt8MultiArray, f"{namespace}/plan", convert=lambda message: message.layout.dim[0].size)
    wanted = ros.wait_until(lambda: horizons, "a plan")[0] - 1
    refusal = ros.set_parameter(f"{namespace}/sensor_scheduler", "horizon", 0)
    assert not refusal.successful
    assert "horizon" in refusal.reason
    assert ros.set_parameter(f"{namespace}/sensor_scheduler", "horizon", wanted).successful
    ros.wait_until(lambda: horizons[-1] == wanted, f"a plan of {wanted} steps")
