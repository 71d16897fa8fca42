"""When a message arrived in ROS time. The middleware notes that in system time, long before the node looks."""

import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from sensor_scheduler.ros.scheduler.timing.step_timer import on_clock_message

_CLOCK_MESSAGES = 1000  # kept between two polls


class Arrivals:
    """On simulated time, a message counts as arriving with the next /clock message, which is never too early."""

    def __init__(self, node: Node) -> None:
        self._clock: Any = node.get_clock()
        self._heard: deque[tuple[int, float]] = deque(maxlen=_CLOCK_MESSAGES)  # system nanoseconds, and ROS seconds
        self._last_poll = -math.inf
        self._jumps = on_clock_message(node, lambda: self._heard.append((time.time_ns(), self.now())))

    def now(self) -> float:
        """Return the ROS time in seconds."""
        return float(self._clock.now().nanoseconds / 1e9)

    def until(self, latest: float) -> Callable[[int], float]:
        """Return the map from a received timestamp to ROS seconds, for what came between the last call and `latest`."""
        earliest, self._last_poll = min(self._last_poll, latest), latest
        simulated, offset = self._clock.ros_time_is_active, self.now() - time.time()
        heard = [*self._heard, (math.inf, latest)]
        self._heard.clear()

        def arrival(received: int) -> float:
            if not received:  # some middleware does not say
                return latest
            seconds = heard[bisect_left(heard, (received,))][1] if simulated else received / 1e9 + offset
            return min(max(seconds, earliest), latest)

        return arrival

    def close(self) -> None:
        """Let go of the node's clock."""
        self._jumps.unregister()
