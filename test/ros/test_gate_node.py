import itertools
import json
import re
import time
from itertools import groupby
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Image, Range, Temperature
from std_msgs.msg import String
from std_srvs.srv import Empty, SetBool, Trigger

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.sensors.gate_report import parse_gate_report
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
        """A gate repeats a call whose answer is slow to come, so there may be more of one in a row."""

        def changes(sequence):
            return [state for state, _ in groupby(sequence)]

        def enough():
            return len(self.calls) >= len(calls) and len(changes(self.calls)) >= len(changes(calls))

        ros.wait_until(enough, f"the calls {calls}")
        assert changes(self.calls) == changes(calls)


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
        ({"sensor": "probe", "start_service": "start"}, "needs both of the parameters start_service and stop_service"),
        (SWITCHING | {"lifecycle_node": "driver"}, "service and lifecycle_node would each switch the driver"),
        (SWITCHING | {"lazy": True}, "forwarding needs both"),
        (FORWARDING | {"target": "header.frame_id"}, "is for a sensor with `each: true`"),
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


def wait_for_reliable_subscription(ros, topic):
    def offers():
        return [one.qos_profile.reliability for one in ros.node.get_subscriptions_info_by_topic(topic)]

    ros.wait_until(lambda: offers() == [ReliabilityPolicy.RELIABLE], "the gate to take the driver's QoS")


def test_late_reading_passes_by_its_stamp_and_its_target(ros):
    make_gate(ros, **FORWARDING | {"sensor": "uwb/*"}, target="header.frame_id")
    heard, reports = ros.listen(Range, "probe"), ros.listen(String, "gate_reports")
    raw = ros.publisher(Range, "probe/raw", subscribers=1)
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=1)
    wait_for_reliable_subscription(ros, "/probe/raw")
    schedules.publish(String(data='{"step": 0, "stamp": 100, "period": 10, "active": [["uwb/mast"]]}'))
    ros.wait_until(lambda: reports, "a report")
    time.sleep(1)  # the least pause between two
    schedules.publish(String(data='{"step": 1, "stamp": 110, "period": 10, "active": [["uwb/barn"]]}'))
    ros.wait_until(lambda: parse_gate_report(reports[-1].data).planned == {"uwb/mast": 1}, "a report of step 0")
    for seconds, target in [(105, "barn"), (105, "mast"), (113, "mast"), (113, "barn")]:
        message = Range()
        message.header.stamp.sec, message.header.frame_id = seconds, target
        raw.publish(message)
    ros.wait_until(lambda: len(heard) == 2, "two ranges")
    assert [(one.header.stamp.sec, one.header.frame_id) for one in heard] == [(105, "mast"), (113, "barn")]


def test_camera_frames_pass_whole(ros):
    make_gate(ros, **FORWARDING, type="sensor_msgs/msg/Image", default_on=True)
    heard, raw = [], ros.publisher(Image, "probe/raw")
    ros.node.create_subscription(Image, "probe", heard.append, RELIABLE, raw=True)
    wait_for_reliable_subscription(ros, "/probe/raw")
    frame = serialize_message(Image(data=bytes(range(256)) * 4096))
    for count in range(1, 4):
        raw.publish(frame)
        ros.wait_until(lambda count=count: len(heard) == count, "a frame")
    assert all(passed[: len(frame)] == frame for passed in heard)


def test_latched_message_stays_latched_and_waits_for_its_sensor(ros):
    ros.publisher(Temperature, "probe/raw", LATCHED).publish(Temperature(temperature=4.0))
    make_gate(ros, **FORWARDING, type="sensor_msgs/msg/Temperature")
    wait_for_reliable_subscription(ros, "/probe/raw")
    ros.publisher(String, "schedule", LATCHED, subscribers=1).publish(schedule("1"))
    first = ros.listen(Temperature, "probe", LATCHED)
    ros.wait_until(lambda: first, "the latched message")
    later = ros.listen(Temperature, "probe", LATCHED)
    assert ros.wait_until(lambda: later, "the same for a later subscriber")[0].temperature == 4


def test_lazy_gate_subscribes_only_while_the_sensor_is_on(ros):
    make_gate(ros, **FORWARDING, lazy=True)
    raw, schedules = ros.publisher(Temperature, "probe/raw"), ros.publisher(String, "schedule", LATCHED, subscribers=1)
    ros.wait_until(lambda: ros.node.count_publishers("/probe"), "the gate to find the type")
    assert raw.get_subscription_count() == 0
    for step, bit in enumerate("10"):
        schedules.publish(schedule(bit, step))
        ros.wait_until(lambda bit=bit: raw.get_subscription_count() == int(bit), f"{bit} subscribers")


def test_driver_is_started_and_stopped_by_empty_or_trigger_services(ros):
    calls = []
    ros.node.create_service(Empty, "start", lambda _, reply: calls.append("start") or reply)
    ros.node.create_service(Trigger, "stop", lambda *_: calls.append("stop") or Trigger.Response(success=True))
    make_gate(ros, sensor="probe", start_service="start", stop_service="stop")
    ros.wait_until(lambda: calls == ["stop"], "the driver to be stopped")
    ros.publisher(String, "schedule", LATCHED, subscribers=1).publish(schedule("1"))
    ros.wait_until(lambda: calls == ["stop", "start"], "the driver to be started")


def test_lifecycle_driver_follows_the_schedule_and_is_put_back_after_another_moves_it(ros):
    moves = []

    class Managed(LifecycleNode):
        def on_activate(self, _):
            return moves.append("on") or TransitionCallbackReturn.SUCCESS

        def on_deactivate(self, _):
            return moves.append("off") or TransitionCallbackReturn.SUCCESS

    ros.executor.add_node(Managed("driver", context=ros.context))
    make_gate(ros, sensor="probe", lifecycle_node="driver")
    schedules = ros.publisher(String, "schedule", LATCHED, subscribers=1)
    for step, bit in enumerate("10"):
        schedules.publish(schedule(bit, step))
        ros.wait_until(lambda step=step: moves == ["on", "off"][: step + 1], "a transition")
    activate = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_ACTIVATE))
    assert ros.call(ChangeState, "driver/change_state", activate).success
    ros.wait_until(lambda: moves == ["on", "off", "on", "off"], "the gate to deactivate it again")


def test_driver_that_is_respawned_while_the_graph_still_has_the_dead_one_is_told(ros):
    script = ros.folder / "driver.py"
    script.write_text(
        "import rclpy, std_srvs.srv as srv\n"
        "def power(request, _):\n"
        "    print('told', request.data, flush=True)\n"
        "    return srv.SetBool.Response(success=True)\n"
        "rclpy.init()\n"
        "node = rclpy.create_node('driver')\n"
        "node.create_service(srv.SetBool, 'probe/power', power)\n"
        "rclpy.spin(node)\n"
    )
    make_gate(ros, **SWITCHING)
    for _ in range(2):
        driver = ros.start(script)
        ros.wait_until(lambda driver=driver: "told False" in driver.output, "the driver to be switched off", 15)
        time.sleep(0.2)  # for its reply to leave
        driver.kill()


def test_process_starts_a_robots_gates_from_the_scenario(ros):
    source = {"C": 1, "V": 1, "type": "sensor_msgs/msg/Temperature", "fields": ["temperature"]}
    sensors = [{"name": name, "topic": name, **source} for name in ("ant/air", "ant/water", "bee/air")]
    (ros.folder / "team.json").write_text(
        json.dumps({"model": {"A": 1, "W": 1, "P0": 1, "sensors": sensors}, "budget": []})
    )
    gates = ros.start("gate_node", {"scenario_file": ros.folder / "team.json", "robot": "ant", "default_on": True})
    heard, raw = ros.listen(Temperature, "ant/water"), ros.publisher(Temperature, "ant/water/raw")
    ros.wait_until(lambda: raw.publish(Temperature()) or heard, "a reading")
    assert "ant/air is on" in gates.output and "bee" not in gates.output
    assert gates.stop() == 0


def test_manual_lists_exactly_the_parameters_that_a_gate_declares(ros):
    manual = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text("utf-8")
    rows = manual.split("| Parameter |")[1].split("\n\n")[0].splitlines()[2:]
    listed = {name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[1])}
    declared = set(make_gate(ros, **SWITCHING).list_parameters([], 0).names)
    assert listed == declared - {"use_sim_time", "start_type_description_service"}
