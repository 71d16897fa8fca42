"""The gate node: forwards one sensor's topic only while the schedule has it on, and switches its driver."""

from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.source import parse_topic
from sensor_scheduler.robots.gate import Gate, Mode
from sensor_scheduler.robots.schedule import Schedule
from sensor_scheduler.ros.message_types import message_type
from sensor_scheduler.ros.parameters import Option, declare
from sensor_scheduler.ros.qos import ANY_PUBLISHER, LEAN_PUBLISHER, LEAN_SUBSCRIPTION, RELIABLE
from sensor_scheduler.ros.robots.driver_switch import DriverSwitch
from sensor_scheduler.ros.robots.schedules import ScheduleListener
from sensor_scheduler.ros.topic_names import topic_parts

OPTIONS = (
    Option("sensor", "", "The sensor's name in the model. Required.", read_only=True),
    Option("input_topic", "", "The driver's topic. Empty: forward nothing.", read_only=True),
    Option(
        "output_topic", "", "Where its messages go while the sensor is on: its `topic` in the model.", read_only=True
    ),
    Option("type", "", "Their type, such as sensor_msgs/msg/Imu. Empty: the driver's, once it is up.", read_only=True),
    Option("service", "", "The driver's std_srvs/SetBool service. Empty: call none.", read_only=True),
    Option("default_on", False, "The state before the first schedule, and once the last has run out.", read_only=True),
)

_LONGEST_SLEEP = 0.5  # seconds between looks at the graph, for a driver that has yet to come up
_SCHEDULES_TO_DOUBT_NAME = 100


class GateNode(Node):
    """Runs on the robot, beside the driver, so that what it holds back never reaches the radio."""

    def __init__(self, node_name: str = "gate", **kwargs: Any) -> None:
        super().__init__(node_name, **kwargs)
        self._settings = settings = declare(self, OPTIONS)
        self._check_settings()
        simulated = self.get_parameter("use_sim_time").value
        self._time = self.get_clock() if simulated else Clock(clock_type=ClockType.STEADY_TIME)
        self._gate = Gate(settings["sensor"], default_on=settings["default_on"], shared_clock=simulated)
        self._silent = True
        self._schedules = 0
        self._output: Publisher | None = None
        self._switch = DriverSwitch(self, settings["service"]) if settings["service"] else None
        if settings["type"]:
            self._connect(settings["type"])
        ScheduleListener(self, self._on_schedule)
        self._alarm = self.create_timer(_LONGEST_SLEEP, self._tend, clock=self._time)
        self._default = f"{settings['sensor']} is {'on' if settings['default_on'] else 'off'}"
        self.get_logger().info(f"Waiting for {self.resolve_topic_name('schedule')}; until then {self._default}")

    def _check_settings(self) -> None:
        settings = self._settings
        if not settings["sensor"]:
            raise InputError("parameter sensor is missing: give the sensor's name in the model")
        for key in ("input_topic", "output_topic", "service"):
            if settings[key]:
                parse_topic(settings[key], f"parameter {key}")
        topics = [self.resolve_topic_name(settings[key]) for key in ("input_topic", "output_topic") if settings[key]]
        if len(topics) == 1 or (settings["type"] and not topics):
            raise InputError("forwarding needs both of the parameters input_topic and output_topic")
        if not topics and not settings["service"]:
            raise InputError("the gate has nothing to do: give input_topic and output_topic, or service, or all three")
        if len(set(topics)) < len(topics):
            raise InputError(f"input_topic and output_topic are both {topics[0]}; remap the driver's topic to another")

    def _now(self) -> float:
        return float(self._time.now().nanoseconds / 1e9)

    def _connect(self, type_name: str) -> None:
        kind = message_type(type_name, "parameter type" if self._settings["type"] else "the driver's type")
        self._output = self.create_publisher(kind, self._settings["output_topic"], RELIABLE, **LEAN_PUBLISHER)
        topic = self._settings["input_topic"]
        self.create_subscription(kind, topic, self._forward, ANY_PUBLISHER, raw=True, **LEAN_SUBSCRIPTION)

    def _forward(self, serialised: bytes) -> None:
        if self._output and self._gate.is_on(self._now()):
            self._output.publish(serialised)

    def _on_schedule(self, schedule: Schedule) -> None:
        self._gate.hear(schedule, self._now())
        self._tend()
        self._schedules += 1
        if self._schedules == _SCHEDULES_TO_DOUBT_NAME:
            self._check_name()

    def _tend(self) -> None:
        """Bring the driver and the log up to date, and sleep until the gate would next move by itself."""
        now = self._now()
        if self._switch:
            self._switch.set(self._gate.is_on(now))
        if self._settings["input_topic"] and not self._output:
            self._find_driver()
        self._report(self._gate.mode(now))
        self._alarm.timer_period_ns = round(1e9 * min(self._gate.next_change(now) - now + 1e-4, _LONGEST_SLEEP))
        self._alarm.reset()

    def _find_driver(self) -> None:
        topic = self.resolve_topic_name(self._settings["input_topic"])
        for publisher in self.get_publishers_info_by_topic(topic)[:1]:
            try:
                self._connect(publisher.topic_type)
            except InputError as error:
                self.get_logger().error(f"Cannot forward {topic}: {error}", throttle_duration_sec=60)

    def _report(self, mode: Mode) -> None:
        if mode is Mode.FOLLOWING and self._silent:
            self._silent = False
            self.get_logger().info("Following the scheduler")
        elif mode is Mode.DEFAULT and not self._silent:
            self._silent = True
            self.get_logger().warning(f"The scheduler is silent and its last schedule has run out, so {self._default}")

    def _check_name(self) -> None:
        """A schedule names only the sensors that are on, but every sensor has an `enable` topic."""
        name = self._settings["sensor"]
        team = self.resolve_topic_name("schedule").removesuffix("schedule")
        expected = f"{team}sensors/{topic_parts([name])[name]}/enable"
        known = [topic for topic, _ in self.get_topic_names_and_types() if topic.startswith(f"{team}sensors/")]
        if known and expected not in known:
            self.get_logger().warning(f"The scheduler has no topic {expected}; is {name!r} a sensor of its model?")
