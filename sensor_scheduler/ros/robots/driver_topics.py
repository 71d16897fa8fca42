"""The simulator's stand-ins for drivers: each message goes out on its own topic, when it is due."""

from array import array
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.source import Source
from sensor_scheduler.robots.driven_world import Output
from sensor_scheduler.robots.schedule import Schedule
from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE
from sensor_scheduler.ros.robots.message_writer import MessageWriter

_LATEST = 0.8  # of a step: when a reading of its end goes out, if only its arrival can say what it is of


class DriverTopics:
    """Publishes `measurements` and the sources' topics."""

    def __init__(self, node: Node, sources: Mapping[str, Source]) -> None:
        self._node = node
        self._writers = {source: MessageWriter(source, name) for name, source in sources.items()}
        self._publishers = {
            source: node.create_publisher(writer.kind, source.topic, RELIABLE, **LEAN_PUBLISHER)
            for source, writer in self._writers.items()
        }
        self.measurements = node.create_publisher(Float64MultiArray, "measurements", RELIABLE)
        self._waiting: deque[tuple[float, Any, Any]] = deque()  # when, by which publisher, and what
        self._timer = node.create_timer(1.0, self._send_what_is_due)
        self._timer.cancel()

    def have_subscribers(self) -> bool:
        """Say whether every reading would now be heard."""
        needed = [publisher for source, publisher in self._publishers.items() if source.measures != "truth"]
        return all(publisher.get_subscription_count() for publisher in (self.measurements, *needed))

    def send(self, schedule: Schedule, outputs: Iterable[Output]) -> None:
        """Start on a step's messages. Any that are left of the last step go first."""
        while self._waiting:
            _, publisher, message = self._waiting.popleft()
            publisher.publish(message)
        # The clocks may be those of two hosts, so a step is taken to have begun no more than a step ago.
        now = self._now()
        start = schedule.stamp if 0 <= now - schedule.stamp < schedule.period else now
        for output in sorted(outputs, key=lambda output: self._delay(output, schedule.period)):
            due = start + self._delay(output, schedule.period)
            if source := output.source:
                stamp = max(schedule.stamp + output.stamp, 0.0)
                message = self._writers[source].write(output.values.tolist(), stamp, output.target, output.frame)
                self._waiting.append((due, self._publishers[source], message))
            else:
                self._waiting.append((due, self.measurements, numbers(output.values)))
        self._send_what_is_due()

    def _delay(self, output: Output, period: float) -> float:
        if output.arrival is not None:
            return output.arrival
        return 0.0 if output.source and self._writers[output.source].is_stamped else _LATEST * period

    def _send_what_is_due(self) -> None:
        while self._waiting and self._waiting[0][0] <= self._now():
            _, publisher, message = self._waiting.popleft()
            publisher.publish(message)
        self._timer.cancel()
        if self._waiting:
            self._timer.timer_period_ns = max(round((self._waiting[0][0] - self._now()) * 1e9), 1)
            self._timer.reset()

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)


def numbers(values: Floats) -> Float64MultiArray:
    """Return the message of some numbers."""
    return Float64MultiArray(data=array("d", values.tobytes()))
