"""Readings, the control input and battery reports, from their topics into the loop."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

from rclpy.subscription import Subscription
from rclpy.type_support import check_is_valid_msg_type
from std_msgs.msg import Float64MultiArray

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.problem.budget import Battery, Budget
from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.source import Source
from sensor_scheduler.ros.message_types import message_type
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.endpoints import Endpoints
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import Mailbox
from sensor_scheduler.ros.scheduler.inputs.sieve import RecentMasks, TopicSieve

_BATTERY_STATE = "sensor_msgs/msg/BatteryState"
_OVERCHARGE = 1.1  # a full battery may report a little over 1


class _Topic(NamedTuple):
    name: str
    type: str

    def __str__(self) -> str:
        return self.name


def check_sources(model: Model) -> None:
    """Refuse a model whose sensors name types or fields that do not exist here. It may import their packages."""
    types: dict[str, str] = {}
    for j, sensor in enumerate(model.sensors):
        if source := sensor.source:
            _reader(source, f"model.sensors[{j}]")
            if types.setdefault(source.topic, source.type) != source.type:
                raise InputError(
                    f"model.sensors[{j}].type is {source.type}, but another sensor has {types[source.topic]}"
                    f" on the topic {source.topic}"
                )


def check_batteries(budget: Budget) -> None:
    """Load what a budget's battery topics need, so that subscribing to them is quick."""
    if _battery_topics(budget):
        check_is_valid_msg_type(message_type(_BATTERY_STATE, "a battery's topic needs"))


class Inputs:
    """Subscribes to whatever the loop's documents name."""

    def __init__(self, loop: Loop, mailbox: Mailbox, diagnostics: Diagnostics) -> None:
        self._loop, self._mailbox, self._diagnostics = loop, mailbox, diagnostics
        self._readers: dict[_Topic, list[tuple[str, FieldReader]]] = {}
        self.masks = RecentMasks()
        self._sensors = Endpoints("sensor topic", diagnostics, self._subscribe_to_sensor, mailbox.unsubscribe)
        self._batteries = Endpoints("battery topic", diagnostics, self._subscribe_to_battery, mailbox.unsubscribe)
        mailbox.subscribe(Float64MultiArray, "measurements", self._on_measurements)
        mailbox.subscribe(Float64MultiArray, "control_input", self._on_control, urgent=True)  # or its step is over

    def follow(self, model: Model | None, budget: Budget | None) -> Iterator[None]:
        """Bring the subscriptions in line with the documents, as a chore."""
        readers: dict[_Topic, list[tuple[str, FieldReader]]] = {}
        for j, sensor in enumerate(model.sensors if model else ()):
            if source := sensor.source:
                reader = _reader(source, f"model.sensors[{j}]")
                readers.setdefault(_Topic(source.topic, source.type), []).append((sensor.name, reader))
                yield
        self._readers = readers
        yield from self._sensors.keep(readers)
        yield from self._batteries.keep(_battery_topics(budget or ()))

    def _subscribe_to_sensor(self, topic: _Topic) -> Subscription:
        kind = message_type(topic.type)
        sieve = TopicSieve(kind, self.masks, lambda: (name for name, _ in self._readers.get(topic, ())))
        return self._mailbox.subscribe(kind, topic.name, partial(self._on_reading, topic), sieve)

    def _subscribe_to_battery(self, topic: str) -> Subscription:
        return self._mailbox.subscribe(message_type(_BATTERY_STATE), topic, partial(self._on_battery, topic))

    def _on_control(self, message: Float64MultiArray, _: float) -> None:
        self._loop.set_control(message.data)

    def _on_measurements(self, message: Float64MultiArray, arrival: float) -> None:
        self._loop.add_measurements(message.data, now=arrival)

    def _on_reading(self, topic: _Topic, message: Any, arrival: float) -> None:
        for name, reader in self._readers.get(topic, ()):
            try:
                reading = reader.read(message)
            except InputError as error:  # a list in the message is shorter than `fields` expects
                self._diagnostics.event(f"fields of {name}", f"dropped a reading of {name}: {error}")
            else:
                self._loop.add_reading(name, reading.values, reading.stamp, reading.covariance, now=arrival)

    def _on_battery(self, topic: str, message: Any, _: float) -> None:
        share = message.percentage
        if math.isnan(share) and message.capacity > 0:
            share = message.charge / message.capacity
        if 0 <= share <= _OVERCHARGE:
            self._loop.set_battery(topic, share)
        else:
            problem = "it needs a `percentage` from 0 to 1, or else a `charge` and a `capacity`"
            self._diagnostics.event(f"battery on {topic}", f"ignored a BatteryState on {topic}: {problem}")


@lru_cache(maxsize=2 * MAX_SENSOR_ROWS)
def _reader(source: Source, where: str) -> FieldReader:
    kind, reader = message_type(source.type, f"{where}.type"), FieldReader(source, where)
    try:
        check_is_valid_msg_type(kind)
    except Exception as error:  # rosidl and rclpy each have their own
        raise InputError(f"{where}.type {source.type} is installed, but cannot be loaded: {error}") from None
    reader.check(kind())
    return reader


def _battery_topics(budget: Budget) -> list[str]:
    return [rule.topic for rule in budget if isinstance(rule, Battery) and rule.topic]
