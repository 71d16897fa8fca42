import json
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Empty, Float64MultiArray, String

from sensor_scheduler.offline.plant import simulate
from sensor_scheduler.problem.message_fields import stamp_of
from sensor_scheduler.problem.messages.geodesy import local_metres
from sensor_scheduler.problem.scenario import read_scenario
from sensor_scheduler.robots.worlds import EXAMPLES
from sensor_scheduler.ros.qos import LATCHED
from sensor_scheduler.ros.robots.simulator import SimulatorNode

FORMATION = EXAMPLES / "lqg_formation.yaml"


def numbers(message):
    return np.array(message.data)


def test_it_reads_only_the_sensors_that_are_on_and_obeys_the_users_own_controller(ros):
    model = read_scenario(FORMATION).model
    states, readings = simulate(model, 4, seed=5)
    given = {"scenario_file": str(FORMATION), "seed": 5, "close_loop": False}
    heard, truth = (ros.listen(Float64MultiArray, name, convert=numbers) for name in ("measurements", "ground_truth"))
    simulator = SimulatorNode(
        context=ros.context, parameter_overrides=[Parameter(k, value=v) for k, v in given.items()]
    )
    ros.executor.add_node(simulator)
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=2)
    assert not ros.node.count_publishers("/control_input")

    def play(step, active):
        count = len(heard)
        schedules.publish(String(data=json.dumps({"step": step, "stamp": step, "period": 1, "active": [active]})))
        ros.wait_until(lambda: min(len(heard), len(truth)) > count, f"step {step}")

    play(0, [])
    play(2, ["left/gnss"])
    assert len(heard) == 2 and np.isnan(heard[0]).all()
    np.testing.assert_array_equal(heard[1], np.where(model.owner == 1, readings[2], np.nan))

    inputs = ros.listen(Float64MultiArray, "control_input")
    control = ros.publisher(Float64MultiArray, "control_input", subscribers=2)
    for count in (1, 2):  # the second is heard only after the simulator, on the same executor, has had the first
        control.publish(Float64MultiArray(data=[1.0] * 8))
        ros.wait_until(lambda count=count: len(inputs) == count, "the input")
    play(3, [])
    assert truth[2] == pytest.approx(states[3] + model.B.sum(axis=1))


def test_regulator_holds_the_formation_through_the_real_scheduler(ros):
    truth = ros.listen(Float64MultiArray, "ground_truth", convert=numbers)
    nodes = [
        ros.start("simulator_node", {"scenario_file": FORMATION}),
        ros.start("scheduler_node", {"scenario_file": FORMATION, "rate": 12, "time_limit": 0.01, "horizon": 2}),
    ]
    ros.wait_until(lambda: len(truth) >= 40, "40 steps")
    adrift = simulate(read_scenario(FORMATION).model, 40)[0][-1]

    def distance(state):
        return np.linalg.norm(state.reshape(4, 4)[:, :2])

    ros.wait_until(lambda: distance(truth[-1]) < distance(adrift) / 3, "the formation to be held", seconds=20)
    assert [node.stop() for node in nodes] == [0, 0]


def test_robots_come_on_their_own_topics_and_a_late_sensor_comes_late(ros, tmp_path):
    fix = {"name": "fix", "measures": "position", "sigma": 0.01, "topic": "fix", "type": "sensor_msgs/NavSatFix"}
    robot = {"name": "r", "motion": "unicycle", "start": [30, 40, 0], "start_sigma": 0}
    robot |= {"odometry": {"topic": "odom", "type": "nav_msgs/Odometry"}, "sensors": [fix | {"latency": 0.25}]}
    (tmp_path / "team.json").write_text(json.dumps({"datum": [45, 5], "robots": [robot]}))
    given = [Parameter("scenario_file", value=str(tmp_path / "team.json"))]
    ros.executor.add_node(SimulatorNode(context=ros.context, parameter_overrides=given))
    ready = ros.listen(Empty, "simulator/ready", LATCHED)
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=2)
    fixes = ros.listen(NavSatFix, "fix", convert=lambda message: (message, time.time()))
    ros.listen(Float64MultiArray, "measurements")
    assert not ready
    odometry = ros.listen(Odometry, "odom")
    ros.wait_until(lambda: ready, "the simulator to be ready")

    start = time.time()
    for step in range(3):
        ros.wait_until(lambda step=step: time.time() > start + 0.4 * step and len(odometry) == step, "the next step")
        schedule = {"step": step, "stamp": start + 0.4 * step, "period": 0.4, "active": [["r/fix"]]}
        schedules.publish(String(data=json.dumps(schedule)))
    message, arrival = ros.wait_until(lambda: fixes, "a fix")[0]
    assert start < stamp_of(message) < start + 0.4 and arrival > stamp_of(message) + 0.249
    assert local_metres((message.latitude, message.longitude, 0), (45, 5, 0)) == pytest.approx((30, 40, 0), abs=1)


def test_missing_file_is_one_line_and_status_2(ros):
    simulator = ros.start("simulator_node", {"field_file": "absent.yaml"})
    assert simulator.wait(60) == 2
    assert simulator.output.startswith("error: absent.yaml: cannot be read")
