"""A gate's two topics, with the type and the quality of service that the driver's publishers have."""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.message_fields import stamp_of, targets_of
from sensor_scheduler.ros.message_types import message_type
from sensor_scheduler.ros.qos import ANY_PUBLISHER, LEAN_PUBLISHER, LEAN_SUBSCRIPTION

_LATCHED_DEPTH = 10  # messages that a subscriber who comes late is sent


class Relay:
    """Subscribes reliably and latched where all the publishers are, so that it matches them all.

    The output is latched if the input is. It is always reliable, which serves subscribers of both kinds.
    """

    def __init__(self, node: Node, topics: tuple[str, str], type_name: str, callback: Callable[[bytes], None]) -> None:
        self.kind: Any = message_type(type_name, "parameter type") if type_name else None
        self.latched = False
        self._node, (self._input, self._output), self._callback = node, topics, callback
        self._topic = node.resolve_topic_name(self._input)
        self._reliability = ReliabilityPolicy.BEST_EFFORT
        self._drivers: set[bytes] = set()
        self._publisher: Publisher | None = None
        self._subscription: Subscription | None = None

    def look(self) -> bool:
        """Follow the input's publishers, and say whether one of them is new."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        before, self._drivers = self._drivers, {bytes(publisher.endpoint_gid) for publisher in publishers}
        if not publishers or (self._drivers == before and self.kind):
            return False
        try:
            kinds = [message_type(publisher.topic_type, "the driver's type") for publisher in publishers]
            self.kind = self.kind or kinds[0]
            if self.kind not in kinds:
                raise InputError(f"its driver sends {publishers[0].topic_type}, not {self.kind.__name__}")
        except InputError as error:
            self._node.get_logger().error(f"Cannot forward {self._topic}: {error}", throttle_duration_sec=60)
            return False
        offers = [publisher.qos_profile for publisher in publishers]
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        if (reliability, latched) != (self._reliability, self.latched):
            self.listen(False)
        if latched != self.latched and self._publisher:
            self._node.destroy_publisher(self._publisher)
            self._publisher = None
        self._reliability, self.latched = reliability, latched
        return bool(self._drivers - before)

    def listen(self, wanted: bool) -> None:
        """Subscribe to the input once its type is known, or stop."""
        if self.kind and not self._publisher:
            qos = self._qos(ReliabilityPolicy.RELIABLE)
            self._publisher = self._node.create_publisher(self.kind, self._output, qos, **LEAN_PUBLISHER)
        if wanted and self.kind and not self._subscription:
            self._subscription = self._node.create_subscription(
                self.kind, self._input, self._callback, self._qos(self._reliability), raw=True, **LEAN_SUBSCRIPTION
            )
        elif self._subscription and not wanted:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def publish(self, serialised: bytes) -> None:
        """Pass one message on."""
        if self._publisher:
            self._publisher.publish(serialised)

    def stamp(self, serialised: bytes) -> float | None:
        """Return a message's stamp, if it has one. The usual kind is read in place, so a frame's size is no matter."""
        leads, has_stamp = _stamp_layout(self.kind)
        if leads and len(serialised) >= 12:
            # CDR has four bytes that give the byte order, and then the fields in turn.
            seconds, nanoseconds = struct.unpack_from("<iI" if serialised[1] & 1 else ">iI", serialised, 4)
            return float(seconds + 1e-9 * nanoseconds) or None
        return stamp_of(self._read(serialised)) if has_stamp else None

    def targets(self, serialised: bytes, field: str) -> list[str]:
        """Return what a message's readings are of."""
        return targets_of(self._read(serialised), field)

    def _read(self, serialised: bytes) -> Any:
        try:
            return deserialize_message(serialised, self.kind)
        except (RuntimeError, UnicodeError):
            raise InputError("it is not a valid message of its type") from None

    def _qos(self, reliability: ReliabilityPolicy) -> QoSProfile:
        if self.latched:
            return QoSProfile(
                depth=_LATCHED_DEPTH, reliability=reliability, durability=DurabilityPolicy.TRANSIENT_LOCAL
            )
        return QoSProfile(depth=ANY_PUBLISHER.depth, reliability=reliability)


@cache
def _stamp_layout(kind: Any) -> tuple[bool, bool]:
    """Say whether a type of message starts with a header, and whether it has a stamp at all."""
    fields = kind.get_fields_and_field_types()
    return next(iter(fields.items()), None) == ("header", "std_msgs/Header"), "header" in fields or "stamp" in fields
