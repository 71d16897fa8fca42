"""Readings, odometry, the control input, and batteries' and gates' reports, from their topics into the loop."""

from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.type_support import check_is_valid_msg_type
from std_msgs.msg import Float64MultiArray, String

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.sensors.gate_report import parse_gate_report
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.budget import Battery, Budget
from sensor_scheduler.problem.message_fields import FieldReader, MessageReading, stamp_of
from sensor_scheduler.problem.messages.battery import BatteryGauge
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Source
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.message_types import message_type, type_name
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.endpoints import Endpoints, Topic
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import PolledSubscriptions
from sensor_scheduler.ros.scheduler.tf.mounts import Mounts
from sensor_scheduler.ros.scheduler.tf.tree import RobotFrames

_BATTERY_STATE = "sensor_msgs/msg/BatteryState"


class _Input(NamedTuple):
    name: str  # of a sensor, or of the robot whose odometry this is
    source: Source
    where: str


def check_sources(model: System) -> None:
    """Refuse a model whose sensors name types or fields that do not exist here. It may import their packages."""
    types: dict[str, str] = {}
    for _, source, where in _inputs(model):
        _reader(source, where)
        if types.setdefault(source.topic, source.type) != source.type:
            raise InputError(
                f"{where}.type is {source.type}, but another sensor has {types[source.topic]}"
                f" on the topic {source.topic}"
            )


def check_batteries(budget: Budget) -> None:
    """Load what a budget's battery topics need, so that subscribing to them is quick."""
    for topic in _battery_topics(budget):
        check_is_valid_msg_type(topic.kind)


class SensorTopics:
    """Subscribes to whatever the loop's documents name."""

    def __init__(
        self,
        node: Node,
        loop: Loop,
        polled: PolledSubscriptions,
        frames: RobotFrames,
        mounts: Mounts,
        diagnostics: Diagnostics,
    ) -> None:
        self._node, self._loop, self._polled, self._diagnostics = node, loop, polled, diagnostics
        self._frames, self._mounts = frames, mounts
        self._readers: dict[Topic, list[tuple[_Input, FieldReader]]] = {}
        self._sensors = Endpoints(node, "sensor topic", diagnostics, self._open_sensor, polled.unsubscribe)
        self._batteries = Endpoints(node, "battery topic", diagnostics, self._open_battery, polled.unsubscribe)
        polled.subscribe(Float64MultiArray, "measurements", self._on_measurements)
        polled.subscribe(Float64MultiArray, "control_input", self._on_control, urgent=True)  # or its step is over
        polled.subscribe(String, "gate_reports", self._on_gate_report)

    def follow(self, model: System | None, budget: Budget | None) -> Iterator[None]:
        """Bring the subscriptions in line with the documents, as a sliced job."""
        readers: dict[Topic, list[tuple[_Input, FieldReader]]] = {}
        for given in _inputs(model) if model else ():
            topic = Topic(given.source.topic, message_type(given.source.type))
            readers.setdefault(topic, []).append((given, _reader(given.source, given.where)))
            yield
        self._readers = readers
        yield from self._sensors.keep(readers)
        yield from self._batteries.keep(_battery_topics(budget or ()))

    def check_types(self, graph: Mapping[str, list[str]]) -> None:
        """Warn of topics that are published with another type, given the types of each topic in the ROS graph."""
        wrong = [
            f"{name} is published as {publisher.topic_type}, not {type_name(topic.kind)}"
            for topic, subscription in (self._sensors.open | self._batteries.open).items()
            if len(graph.get(name := subscription.topic_name, ())) > 1
            for publisher in self._node.get_publishers_info_by_topic(name)
            if publisher.topic_type != type_name(topic.kind)
        ]
        self._diagnostics.warn("types", listing(sorted(set(wrong))) or None)

    def _open_sensor(self, topic: Topic) -> Subscription:
        return self._polled.subscribe(topic.kind, topic.name, partial(self._on_message, topic))

    def _open_battery(self, topic: Topic) -> Subscription:
        return self._polled.subscribe(topic.kind, topic.name, partial(self._on_battery, topic.name, BatteryGauge()))

    def _on_control(self, message: Float64MultiArray, _: float) -> None:
        self._loop.set_control(message.data)

    def _on_measurements(self, message: Float64MultiArray, arrival: float) -> None:
        self._loop.add_measurements(message.data, now=arrival)

    def _on_message(self, topic: Topic, message: Any, arrival: float) -> None:
        for (name, source, _), reader in self._readers.get(topic, ()):
            if name in self._mounts.missing:
                continue
            try:
                readings = reader.readings(message)
            except InputError as error:  # a list in the message is shorter than `fields` expects
                self._diagnostics.event(f"fields of {name}", f"dropped a reading of {name}: {error}")
                continue
            if source.measures == "odometry":
                self._on_odometry(name, message, readings, arrival)
                continue
            for values, stamp, V, target, problem in readings:
                if problem:  # its values are NaN, which the loop counts
                    self._diagnostics.dropped(name, problem)
                self._loop.add_reading(name, values, stamp, V, now=arrival, target=target)
            if source.target and not readings:  # it looked, and saw nothing
                self._loop.add_reading(name, (), None if source.stamp == "arrival" else stamp_of(message), now=arrival)

    def _on_odometry(self, robot: str, message: Any, readings: list[MessageReading], arrival: float) -> None:
        self._frames.note(robot, message)
        for reading in readings:
            if reading.problem:
                self._diagnostics.event(f"odometry of {robot}", f"dropped a twist of {robot}: {reading.problem}")
            else:
                self._loop.add_odometry(robot, reading.values, reading.stamp, now=arrival)

    def _on_battery(self, topic: str, gauge: BatteryGauge, message: Any, _: float) -> None:
        try:
            self._loop.set_battery(topic, gauge.share(message))
        except InputError as error:
            self._diagnostics.event(f"battery on {topic}", f"ignored a BatteryState on {topic}: {error}")

    def _on_gate_report(self, message: String, _: float) -> None:
        try:
            self._loop.add_gate_report(parse_gate_report(message.data))
        except InputError as error:
            self._diagnostics.event("gate report", f"ignored a {error}")


def _inputs(model: System) -> Iterator[_Input]:
    if not isinstance(model, Team):
        for j, sensor in enumerate(model.sensors):
            if sensor.source:
                yield _Input(sensor.name, sensor.source, f"model.sensors[{j}]")
        return
    for r, robot in enumerate(model.robots):
        if robot.odometry and robot.odometry.source:
            yield _Input(robot.name, robot.odometry.source, f"model.robots[{r}].odometry")
        for j, device in enumerate(robot.devices):
            if device.source:
                yield _Input(device.name, device.source, f"model.robots[{r}].sensors[{j}]")


@lru_cache(maxsize=2 * MAX_SENSOR_ROWS)
def _reader(source: Source, where: str) -> FieldReader:
    kind, reader = message_type(source.type, f"{where}.type"), FieldReader(source, where)
    try:
        check_is_valid_msg_type(kind)
    except Exception as error:  # rosidl and rclpy each have their own
        raise InputError(f"{where}.type {source.type} is installed, but cannot be loaded: {error}") from None
    reader.check(kind())
    return reader


def _battery_topics(budget: Budget) -> list[Topic]:
    names = dict.fromkeys(rule.topic for rule in budget if isinstance(rule, Battery) and rule.topic)
    return [Topic(name, message_type(_BATTERY_STATE, "a battery's topic needs")) for name in names]
