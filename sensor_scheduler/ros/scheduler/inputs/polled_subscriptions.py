"""Subscriptions that are emptied in batches, and never wake the executor."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.subscription import Subscription

from sensor_scheduler.ros.qos import ANY_PUBLISHER, LEAN_SUBSCRIPTION
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.cdr_fields import CdrReader
from sensor_scheduler.ros.scheduler.timing.callback_groups import PolledGroup

Handler = Callable[[Any, float], None]  # takes a message, and the ROS time of its arrival


class _Route(NamedTuple):
    read: CdrReader
    handler: Handler
    urgent: bool


class PolledSubscriptions:
    """Readings matter only at the end of a step, so they wait in the middleware's queues.

    Taking them costs microseconds, and can precede a mask; delivering them cannot. rclpy's default executor rebuilds
    its wait set for every message, and its EventsExecutor is dearer than polling and gives no arrival times.
    """

    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics = node, diagnostics
        self._group = PolledGroup()
        self.bytes_received = self.messages_received = 0
        self._routes: dict[Subscription, _Route] = {}
        self._waiting: dict[Subscription, deque[tuple[bytes, float]]] = {}

    def subscribe(self, kind: Any, topic: str, handler: Handler, *, urgent: bool = False) -> Subscription:
        """Start taking a topic's messages. Urgent ones are delivered as they are taken."""
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, ANY_PUBLISHER, callback_group=self._group, raw=True, **LEAN_SUBSCRIPTION
        )
        self._routes[subscription] = _Route(CdrReader(kind), handler, urgent)
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """Stop, and drop what is waiting."""
        del self._routes[subscription]
        self._waiting.pop(subscription, None)
        self._node.destroy_subscription(subscription)

    def poll(self, arrival_of: Callable[[int], float]) -> None:
        """Take what has come. `arrival_of` turns the middleware's received timestamp into ROS time."""
        depth = ANY_PUBLISHER.depth
        for subscription, route in self._routes.items():
            with (handle := subscription.handle):
                for _ in range(depth):
                    if (taken := handle.take_message(subscription.msg_type, True)) is None:
                        break
                    serialised, arrival = taken[0], arrival_of(taken[1]["received_timestamp"])
                    self.bytes_received += len(serialised)
                    self.messages_received += 1
                    if route.urgent:
                        self._hand_over(subscription, serialised, arrival)
                    else:
                        self._waiting.setdefault(subscription, deque(maxlen=depth)).append((serialised, arrival))

    def deliver(self) -> Iterator[None]:
        """Hand over what was taken, as a sliced job."""
        while self._waiting:
            subscription, queue = next(iter(self._waiting.items()))
            serialised, arrival = queue.popleft()
            if not queue:
                del self._waiting[subscription]
            self._hand_over(subscription, serialised, arrival)
            yield

    def flush(self, seconds: float) -> None:
        """Hand over everything now. Once the time is used up, only each topic's newest message is read."""
        deadline = time.monotonic() + seconds
        for _ in self.deliver():
            if time.monotonic() > deadline:
                break
        if crowded := [queue for queue in self._waiting.values() if len(queue) > 2]:
            self._diagnostics.event(
                "flood", "readings come faster than they can be read, so the older ones are dropped"
            )
            for queue in crowded:
                while len(queue) > 1:
                    queue.popleft()
        for _ in self.deliver():
            pass

    def _hand_over(self, subscription: Subscription, serialised: bytes, arrival: float) -> None:
        route = self._routes[subscription]
        try:
            message = route.read(serialised)
        except (RuntimeError, UnicodeError):
            problem = f"dropped a message on {subscription.topic_name} that is not a valid one of its type"
            self._diagnostics.event(subscription.topic_name, problem)
        else:
            route.handler(message, arrival)
