"""Listening to the scheduler's `schedule` topic."""

from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import String

from sensor_scheduler.errors import InputError
from sensor_scheduler.robots.schedule import Schedule, parse_schedule
from sensor_scheduler.ros.qos import LATCHED, LEAN_SUBSCRIPTION


def follow_schedules(node: Node, callback: Callable[[Schedule], None]) -> None:
    """Call back with each schedule. Only the newest is kept waiting, since it replaces all before it."""

    def hear(message: String) -> None:
        try:
            schedule = parse_schedule(message.data)
        except InputError as error:
            node.get_logger().warning(f"Ignored: {error}", throttle_duration_sec=10)
        else:
            callback(schedule)

    node.create_subscription(String, "schedule", hear, LATCHED, **LEAN_SUBSCRIPTION)
