import itertools
import json
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Temperature
from std_msgs.msg import String
from std_srvs.srv import SetBool

from sensor_scheduler.errors import InputError
from sensor_scheduler.ros.qos import LATCHED, RELIABLE
from sensor_scheduler.ros.robots.gate import GateNode

FORWARDING = {"sensor": "probe", "input_topic": "probe/raw", "output_topic": "probe"}
SWITCHING = {"sensor": "probe", "service": "probe/power"}


def make_gate(ros, namespace=None, **parameters):
    overrides = [Parameter(name, value=value) for name, value in parameters.items()]
    gate = GateNode(context=ros.context, namespace=namespace, parameter_overrides=overrides)
    ros.executor.add_node(gate)
    return gate


def schedule(pattern, step=0, stamp=100.0, period=1000.0):
    active = [["other", "probe"] if bit == "1" else ["other"] for bit in pattern]
    return String(data=json.dumps({"step": step, "stamp": stamp, "period": period, "active": active}))


class Driver:
    """Serves SetBool, refusing the first `refusals` calls."""

    def __init__(self, ros, refusals=0):
        self.calls, self.refusals = [], refusals
        self.service = ros.node.create_service(SetBool, "probe/power", self.switch)

    def switch(self, request, response):
        self.calls.append(request.data)
        response.success = len(self.calls) > self.refusals
        return response

    def wait_for(self, ros, calls):
        ros.wait_until(lambda: len(self.calls) >= len(calls), f"the calls {calls}")
        assert self.calls == calls


@pytest.mark.parametrize("qos", [RELIABLE, qos_profile_sensor_data], ids=["reliable", "best_effort"])
def test_messages_pass_unchanged_only_while_the_sensor_is_on(ros, qos):
    make_gate(ros, **FORWARDING, service="probe/power")
    driver, heard = Driver(ros), ros.listen(Temperature, "probe")
    raw = ros.publisher(Temperature, "probe/raw", qos, subscribers=1)  # the gate has found the type
    seen = ros.listen(Temperature, "probe/raw", qos)
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=1)
    driver.wait_for(ros, [False])
    for step, bit in enumerate("101"):
        schedules.publish(schedule(bit, step))
        driver.wait_for(ros, [False, True, False, True][: step + 2])
        for _ in range(3):  # the last is heard only after the gate, on the same executor, has had the first
            count = len(seen)
            raw.publish(Temperature(temperature=float(step), variance=0.5))
            ros.wait_until(lambda count=count: len(seen) > count, "the driver's message")
        time.sleep(0.05)
    ros.wait_until(lambda: len(heard) >= 6, "six messages")
    assert heard == [message for message in seen if message.temperature != 1]


@pytest.mark.parametrize(
    ("default_on", "calls"), [(False, [False, True, False, True, False]), (True, [True, False, True])]
)
def test_silent_scheduler_leaves_its_last_schedule_and_then_the_default(ros, default_on, calls):
    gate = make_gate(ros, **SWITCHING, default_on=default_on, use_sim_time=True)
    driver = Driver(ros)

    def set_time(seconds):
        ros.wait_until(lambda: ros.set_clock(seconds) or gate.get_clock().now().nanoseconds == seconds * 10**9)

    ros.wait_until(lambda: ros.node.count_clients("/probe/power"))
    set_time(100)
    driver.wait_for(ros, calls[:1])
    ros.publisher(String, "schedule", LATCHED, subscribers=1).publish(schedule("101", period=10.0))
    for seconds, expected in [(105, True), (115, False), (125, True), (135, default_on)]:
        set_time(seconds)
        ros.wait_until(lambda expected=expected: driver.calls[-1] == expected, f"{expected} at {seconds} s")
    assert driver.calls == calls


def test_driver_that_refuses_is_asked_again(ros):
    make_gate(ros, **SWITCHING, default_on=True)
    Driver(ros, refusals=1).wait_for(ros, [True, True])


def test_restarted_driver_is_told_its_state_again(ros):
    make_gate(ros, **SWITCHING)
    first = Driver(ros)
    first.wait_for(ros, [False])
    ros.node.destroy_service(first.service)
    ros.wait_until(lambda: not ros.node.count_services("/probe/power"))
    time.sleep(1)
    Driver(ros).wait_for(ros, [False])


def test_process_survives_a_bad_schedule_doubts_a_wrong_name_and_exits_cleanly(ros):
    gate = ros.start("gate_node", SWITCHING | {"sensor": "prbe"}, namespace="/team")
    ros.publisher(String, "/team/sensors/probe/enable")
    schedules = ros.publisher(String, "/team/schedule", LATCHED, subscribers=1)
    schedules.publish(String(data='{"step": 0}'))
    ros.wait_until(lambda: "schedule.stamp is missing" in gate.output, "a warning")
    steps = itertools.count()
    ros.wait_until(
        lambda: schedules.publish(schedule("1", next(steps))) or "is 'prbe' a sensor" in gate.output, "a doubt"
    )
    assert gate.stop() == 0


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "parameter sensor is missing"),
        ({"sensor": "probe"}, "nothing to do"),
        ({"sensor": "probe", "input_topic": "raw"}, "needs both"),
        (FORWARDING | {"input_topic": "/probe"}, "are both /probe"),
        (FORWARDING | {"input_topic": "a b"}, "is not a ROS topic"),
        (FORWARDING | {"type": "sensor_msgs/msg/Temperatur"}, "did you mean 'Temperature'"),
    ],
)
def test_bad_parameters_are_refused_by_name(ros, parameters, cause):
    with pytest.raises(InputError, match=cause):
        make_gate(ros, **parameters)


def test_two_teams_gates_each_follow_their_own_namespace(ros):
    calls = {"red": [], "blue": []}
    for team, heard in calls.items():

        def switch(request, response, heard=heard):
            heard.append(request.data)
            response.success = True
            return response

        make_gate(ros, namespace=team, **SWITCHING)
        ros.node.create_service(SetBool, f"/{team}/probe/power", switch)
    ros.wait_until(lambda: all(calls.values()), "both drivers to be switched off")
    for team, bit in (("blue", "0"), ("red", "1")):
        ros.publisher(String, f"/{team}/schedule", LATCHED, subscribers=1).publish(schedule(bit))
    ros.wait_until(lambda: calls["red"][-1], "the red driver to be switched on")
    assert calls == {"red": [False, True], "blue": [False]}


def test_gate_that_starts_late_in_a_long_step_takes_the_latched_schedule(ros):
    ros.publisher(String, "schedule", LATCHED).publish(schedule("1"))
    driver = Driver(ros)
    make_gate(ros, **SWITCHING)
    ros.wait_until(lambda: driver.calls[-1:] == [True], "the driver to be switched on")
    assert driver.calls in ([True], [False, True])
