import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.system import parse_system
from sensor_scheduler.ros.robots.gate_plan import plan_gates

RANGE, ODOMETRY = "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"


def rover(name):
    odometry = {"topic": f"{name}/odom", "type": ODOMETRY}
    uwb = {"name": "uwb", "measures": "range", "to": ["mast", "barn"], "each": True, "sigma": 0.1}
    sensors = [
        uwb | {"topic": f"{name}/ranges", "type": RANGE, "target": "header.frame_id"},
        {"name": "map", "measures": "pose", "sigma": 1} | odometry,
        {"name": "simulated", "measures": "position", "sigma": 1},
    ]
    return {"name": name, "motion": "unicycle", "start_sigma": 1, "odometry": odometry, "sensors": sensors}


TEAM = {"dt": 0.5, "landmarks": {"mast": [0, 9], "barn": [30, 5]}, "robots": [rover("rover1"), rover("rover10")]}


def test_robot_gets_one_gate_for_all_of_a_sensors_targets_and_none_on_its_odometry():
    topics = {"input_topic": "rover1/ranges/raw", "output_topic": "rover1/ranges"}
    assert plan_gates(parse_system(TEAM), "rover1") == {
        "rover1_uwb_gate": {"sensor": "rover1/uwb/*", "type": RANGE, "target": "header.frame_id", **topics}
    }
    assert list(plan_gates(parse_system(TEAM))) == ["rover1_uwb_gate", "rover10_uwb_gate"]


def test_sensors_that_share_a_topic_share_a_gate():
    source = {"C": 1, "V": 1, "topic": "joints", "type": "sensor_msgs/msg/JointState", "stamp": "arrival"}
    sensors = [{"name": name, "fields": [f"velocity[{j}]"], **source} for j, name in enumerate(["1st wheel", "pan"])]
    ((name, parameters),) = plan_gates(parse_system({"A": 1, "W": 1, "P0": 1, "sensors": sensors})).items()
    assert (name, parameters["sensors"], parameters["stamp"]) == ("s1st_wheel_gate", ["1st wheel", "pan"], "arrival")


def test_robot_with_nothing_to_gate_is_refused():
    with pytest.raises(InputError, match="robot 'rovr1' has no sensor to gate; did you mean 'rover1'"):
        plan_gates(parse_system(TEAM), "rovr1")
    with pytest.raises(InputError, match="nothing to gate"):
        plan_gates(parse_system({"A": 1, "W": 1, "P0": 1, "C": 1, "V": 1}))
