"""Listening to the scheduler's `schedule` topic, over a link that loses packets."""

from collections.abc import Callable
from functools import partial

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from std_msgs.msg import String

from sensor_scheduler.errors import InputError
from sensor_scheduler.robots.schedule import Schedule, parse_schedule
from sensor_scheduler.ros.qos import LATCHED, LEAN_SUBSCRIPTION

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_SLOW_STEP = 2.0  # seconds, from which a lost schedule is repaired sooner than it is replaced


class ScheduleListener:
    """Calls back once with each schedule, and never with one that a later step's has replaced.

    After a lost packet, a reliable subscription holds back newer schedules until the gap is repaired, which can
    outlast the plan. So they are taken best-effort. A latched, reliable subscription stands beside that one until it
    works, and wherever steps are slow.
    """

    def __init__(self, node: Node, callback: Callable[[Schedule], None]) -> None:
        self._node, self._callback = node, callback
        self._last: Schedule | None = None
        self._subscribe(_NEWEST)
        self._latched: Subscription | None = self._subscribe(LATCHED)

    def _subscribe(self, qos: QoSProfile) -> Subscription:
        hear = partial(self._hear, qos is LATCHED)
        return self._node.create_subscription(String, "schedule", hear, qos, **LEAN_SUBSCRIPTION)

    def _hear(self, latched: bool, message: String) -> None:
        try:
            schedule = parse_schedule(message.data)
        except InputError as error:
            self._node.get_logger().warning(f"Ignored: {error}", throttle_duration_sec=10)
            return
        if schedule != self._last and not (latched and self._last and self._last.follows(schedule)):
            self._last = schedule
            self._callback(schedule)
        if schedule.period >= _SLOW_STEP:
            self._latched = self._latched or self._subscribe(LATCHED)
        elif self._latched and not latched:
            self._node.destroy_subscription(self._latched)
            self._latched = None
