"""Each step's mask, plan and posterior, on their topics."""

from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool, Float64MultiArray, MultiArrayDimension, String, UInt8MultiArray

from sensor_scheduler.online.record import Decision, StepRecord
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.qos import LATCHED, LEAN_PUBLISHER, RELIABLE
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.endpoints import Publishers, Topic
from sensor_scheduler.ros.topic_names import topic_parts

_NEWEST_FEW = QoSProfile(depth=5)  # a covariance may take megabytes


class StepPublishers:
    """The costly messages are built only while someone listens."""

    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._node = node
        self._mask = node.create_publisher(UInt8MultiArray, "activation_mask", RELIABLE, **LEAN_PUBLISHER)
        self._schedule = node.create_publisher(String, "schedule", LATCHED, **LEAN_PUBLISHER)
        self._plan = node.create_publisher(UInt8MultiArray, "plan", RELIABLE, **LEAN_PUBLISHER)
        self._estimate = node.create_publisher(Float64MultiArray, "estimate", RELIABLE, **LEAN_PUBLISHER)
        self._covariance = node.create_publisher(Float64MultiArray, "covariance", _NEWEST_FEW, **LEAN_PUBLISHER)
        self._record = node.create_publisher(String, "step_record", RELIABLE, **LEAN_PUBLISHER)
        self.enables = Publishers(node, "enable topic", diagnostics, self._open_enable)
        self._names: tuple[str, ...] = ()
        self._sensor_on: dict[Topic, str] = {}
        self._before: set[Topic] = set()  # those of the last model with other sensors
        self._latched: dict[Topic, bool] = {}
        self._bools = {on: serialize_message(Bool(data=on)) for on in (False, True)}

    def follow(self, model: System | None) -> Iterator[None]:
        """Give each sensor its `enable` topic, as a sliced job."""
        if model and model.names != self._names:
            self._names, self._before = model.names, set(self._sensor_on)
            parts = topic_parts(model.names)
            self._sensor_on = {Topic(f"sensors/{part}/enable", Bool): name for name, part in parts.items()}
        # A sensor that has left keeps its topic until it has been told that it is off, and until the sensors change
        # again: a message can be lost with a publisher that is destroyed just after sending it.
        gone = (topic for topic in self._latched if topic not in self._sensor_on)
        leaving = [topic for topic in gone if self._latched[topic] or topic in self._before]
        self._latched = {
            topic: self._latched[topic] for topic in (*self._sensor_on, *leaving) if topic in self._latched
        }
        yield from self.enables.keep([*self._sensor_on, *leaving])

    def publish_decision(self, decision: Decision) -> None:
        """Publish the start of a step, the most urgent first."""
        self._mask.publish(_array_message(UInt8MultiArray, decision.mask, "sensor"))
        self._schedule.publish(String(data=decision.schedule_json()))
        active = set(decision.active)
        for topic, publisher in self.enables.open.items():
            on = self._sensor_on.get(topic) in active
            if on != self._latched.get(topic) or publisher.get_subscription_count():
                publisher.publish(self._bools[on])
                self._latched[topic] = on
        if self._plan.get_subscription_count():
            self._plan.publish(_array_message(UInt8MultiArray, decision.plan, "step", "sensor"))

    def publish_record(self, record: StepRecord) -> None:
        """Publish the end of a step."""
        if self._record.get_subscription_count():
            self._record.publish(String(data=record.to_json()))
        if self._estimate.get_subscription_count():
            self._estimate.publish(_array_message(Float64MultiArray, record.estimate, "state"))
        if self._covariance.get_subscription_count():
            self._covariance.publish(_array_message(Float64MultiArray, np.asarray(record.covariance), "row", "column"))

    def _open_enable(self, topic: Topic) -> Publisher:
        return self._node.create_publisher(Bool, topic.name, LATCHED, **LEAN_PUBLISHER)


def _array_message(kind: Any, values: Any, *labels: str) -> Any:
    message, code = kind(), "d" if kind is Float64MultiArray else "B"
    message.data = array(code, np.asarray(values, code).tobytes())  # a list would be checked entry by entry
    stride = values.size
    for label, size in zip(labels, values.shape, strict=True):
        message.layout.dim.append(MultiArrayDimension(label=label, size=size, stride=stride))
        stride //= size
    return message
