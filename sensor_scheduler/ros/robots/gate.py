"""The gate node: forwards the readings of a sensor that were paid for, switches its driver, and reports back."""

import math
import os
import time
from collections.abc import Mapping
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.sensors.gate_report import EVERY_TARGET, covers
from sensor_scheduler.robots.forwarding import Forwarder, Message
from sensor_scheduler.robots.gate import Gate, Mode
from sensor_scheduler.robots.reporter import Reporter
from sensor_scheduler.robots.schedule import Schedule
from sensor_scheduler.ros.parameters import declare
from sensor_scheduler.ros.qos import LEAN_PUBLISHER
from sensor_scheduler.ros.robots.driver_switch import DriverSwitch, LifecycleSwitch, SetBoolSwitch, StartStopSwitch
from sensor_scheduler.ros.robots.gate_options import SCENARIO_OPTIONS, declare_gate_options
from sensor_scheduler.ros.robots.relay import Relay
from sensor_scheduler.ros.robots.schedules import ScheduleListener
from sensor_scheduler.ros.topic_names import topic_parts

_LONGEST_SLEEP = 0.5  # seconds between looks at the graph, for a driver that has come up or come back
_SCHEDULES_TO_DOUBT_NAME = 100


class GateNode(Node):
    """Runs on the robot, beside the driver, so that what it holds back never reaches the radio."""

    def __init__(self, node_name: str = "gate", *, defaults: Mapping[str, Any] | None = None, **kwargs: Any) -> None:
        super().__init__(node_name, **kwargs)
        self._settings = settings = declare_gate_options(self, defaults or {})
        self._simulated = simulated = self.get_parameter("use_sim_time").value
        self._time = self.get_clock() if simulated else Clock(clock_type=ClockType.STEADY_TIME)
        sensors, default_on = settings["sensors"], settings["default_on"]
        self._gate = Gate(*sensors, default_on=default_on, shared_clock=simulated, now=self._now() or None)
        topics = settings["input_topic"], settings["output_topic"]
        self._relay = Relay(self, topics, settings["type"], self._on_message) if all(topics) else None
        self._forwarder = Forwarder(self._gate, self._relay.publish if self._relay else lambda _: None)
        self._reporter = Reporter(self._gate, self._forwarder)
        self._switch = self._driver_switch()
        self._silent = True
        self._schedules = 0
        self._looked_at = -math.inf
        # Beside `schedule`, so that one remapping serves both.
        schedule = self.resolve_topic_name("schedule")
        self._team = schedule[: schedule.rindex("/") + 1]
        self._reports = self.create_publisher(
            String, f"{self._team}gate_reports", QoSProfile(depth=1), **LEAN_PUBLISHER
        )
        if self._relay:
            self._relay.listen(default_on or not settings["lazy"])
        ScheduleListener(self, self._on_schedule)
        self._alarm = self.create_timer(_LONGEST_SLEEP, self._tend, clock=self._time)
        self._default = f"{', '.join(sensors)} is {'on' if default_on else 'off'}"
        self.get_logger().info(f"Waiting for {schedule}; until then {self._default}")

    def _driver_switch(self) -> DriverSwitch | None:
        settings = self._settings
        if settings["start_service"]:
            return StartStopSwitch(self, settings["start_service"], settings["stop_service"])
        if settings["lifecycle_node"]:
            return LifecycleSwitch(self, settings["lifecycle_node"])
        return SetBoolSwitch(self, settings["service"]) if settings["service"] else None

    def _now(self) -> float:
        return float(self._time.now().nanoseconds / 1e9) if self._simulated else time.monotonic()

    def _on_message(self, serialised: bytes) -> None:
        assert self._relay
        settings, stamp, targets = self._settings, None, []
        try:
            stamp = self._relay.stamp(serialised) if settings["stamp"] == "header" else None
            targets = self._relay.targets(serialised, settings["target"]) if settings["target"] else []
        except InputError as error:
            self.get_logger().warning(f"Cannot look into a message: {error}", throttle_duration_sec=60)
        sensors = tuple(name[:-1] + target for name in settings["sensors"] for target in targets)
        now = self._now()
        age = (now if self._simulated else time.time()) - (stamp or 0)
        self._forwarder.offer(Message(serialised, stamp, sensors, age), now)

    def _on_schedule(self, schedule: Schedule) -> None:
        settings, now = self._settings, self._now()
        self._gate.hear(schedule, now)
        self._tend()
        stops_driver = settings["lazy"] or bool(self._switch and self._switch.has_answered)
        one_stream = len(settings["sensors"]) == 1 and not settings["target"]
        if report := self._reporter.due(now, stops_driver=stops_driver, tell_stamps=one_stream):
            self._reports.publish(String(data=report.to_json()))
        self._schedules += 1
        if self._schedules == _SCHEDULES_TO_DOUBT_NAME:
            self._check_names()

    def _tend(self) -> None:
        """Bring the driver and the log up to date, and sleep until the gate would next move by itself."""
        now, relay = self._now(), self._relay
        self._forwarder.update(now)
        wanted = self._gate.is_on(now) or self._forwarder.awaits_reading
        if relay and time.monotonic() - self._looked_at >= 0.9 * _LONGEST_SLEEP:
            self._looked_at = time.monotonic()
            if relay.look() and self._switch:
                self._switch.forget()
            self._forwarder.latched = relay.latched
        if relay:
            relay.listen(wanted or not self._settings["lazy"])
        if self._switch:
            self._switch.set(wanted)
        self._note(self._gate.mode(now))
        self._alarm.timer_period_ns = round(1e9 * min(self._gate.next_change(now) - now + 1e-4, _LONGEST_SLEEP))
        self._alarm.reset()

    def _note(self, mode: Mode) -> None:
        self._reporter.note(mode)
        if mode is Mode.FOLLOWING and self._silent:
            self._silent = False
            self.get_logger().info("Following the scheduler")
        elif mode is Mode.DEFAULT and not self._silent:
            self._silent = True
            self.get_logger().warning(f"The scheduler is silent and its last schedule has run out, so {self._default}")

    def _check_names(self) -> None:
        """A schedule names only the sensors that are on, but as a rule every sensor has an `enable` topic."""
        known = [topic for topic, _ in self.get_topic_names_and_types() if topic.startswith(f"{self._team}sensors/")]
        report = self._gate.report()
        for name in self._settings["sensors"] if known else ():
            if report and any(covers((name,), scheduled) for scheduled in report.planned):
                continue
            stem = name.removesuffix(EVERY_TARGET)
            folder = f"{self._team}sensors/{topic_parts([stem])[stem]}/"
            expected, below = f"{folder}enable", any(topic.startswith(folder) for topic in known)
            if expected not in known and not (below and stem != name):
                hint = f"; for all its targets, write {name}{EVERY_TARGET}" if below else ""
                self.get_logger().warning(
                    f"The scheduler has no topic {expected}; is {name!r} a sensor of its model?{hint}"
                )


def create_gates() -> list[GateNode]:
    """Return the one gate that the process's parameters describe, or those of their scenario."""
    reader = Node("gate", start_parameter_services=False, enable_rosout=False)
    try:
        given = declare(reader, SCENARIO_OPTIONS)
    finally:
        reader.destroy_node()
    if not given["scenario_file"]:
        return [GateNode()]
    # Imported here, since reading a model takes SciPy, which a lone gate does without.
    from sensor_scheduler.problem.scenario import read_scenario
    from sensor_scheduler.ros.robots.gate_plan import plan_gates

    plan = plan_gates(read_scenario(os.path.expanduser(given["scenario_file"])).model, given["robot"])
    return [GateNode(name, defaults=parameters) for name, parameters in plan.items()]
