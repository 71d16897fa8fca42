"""Subscriptions that are emptied in batches, and never wake the executor."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.subscription import Subscription

from sensor_scheduler.ros.qos import ANY_PUBLISHER, LEAN_SUBSCRIPTION
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.cdr_fields import Skimmer
from sensor_scheduler.ros.scheduler.timing.callback_groups import Unserved

Handler = Callable[[Any, float], None]  # takes a message, and the ROS time of its arrival
Sieve = Callable[[bytes, float], bool]  # takes the same, serialised, and says whether to go on and read it


class _Box(NamedTuple):
    handler: Handler
    sieve: Sieve | None
    skim: Skimmer
    urgent: bool


class Mailbox:
    """rclpy's executor rebuilds its wait set for every message, at a cost that grows with the number of topics, and
    takes one message a topic each time. Readings matter only at the end of a step, so they can wait in the
    middleware's queues. Collecting them takes microseconds, and can precede a mask; delivering them cannot.
    """

    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics = node, diagnostics
        self._group = Unserved()
        self.bytes_received = self.messages_received = 0
        self._boxes: dict[Subscription, _Box] = {}
        self._waiting: dict[Subscription, deque[tuple[bytes, float]]] = {}

    def subscribe(
        self, kind: Any, topic: str, handler: Handler, sieve: Sieve | None = None, *, urgent: bool = False
    ) -> Subscription:
        """Start taking a topic's messages. Urgent ones are delivered as they are collected."""
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, ANY_PUBLISHER, callback_group=self._group, raw=True, **LEAN_SUBSCRIPTION
        )
        self._boxes[subscription] = _Box(handler, sieve, Skimmer(kind), urgent)
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """Stop, and drop what is waiting."""
        del self._boxes[subscription]
        self._waiting.pop(subscription, None)
        self._node.destroy_subscription(subscription)

    def collect(self, arrival: float) -> None:
        """Take what has come, as having arrived at a ROS time."""
        depth = ANY_PUBLISHER.depth
        for subscription, box in self._boxes.items():
            with (handle := subscription.handle):
                for _ in range(depth):
                    if (taken := handle.take_message(subscription.msg_type, True)) is None:
                        break
                    self.bytes_received += len(taken[0])
                    self.messages_received += 1
                    if box.urgent:
                        self._hand_over(subscription, taken[0], arrival)
                    else:
                        self._waiting.setdefault(subscription, deque(maxlen=depth)).append((taken[0], arrival))

    def deliver(self) -> Iterator[None]:
        """Hand over what was collected, as a chore."""
        while self._waiting:
            subscription, queue = next(iter(self._waiting.items()))
            serialised, arrival = queue.popleft()
            if not queue:
                del self._waiting[subscription]
            sieve = self._boxes[subscription].sieve
            if not sieve or sieve(serialised, arrival):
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
        box = self._boxes[subscription]
        try:
            message = box.skim(serialised)
        except (RuntimeError, UnicodeError):
            problem = f"dropped a message on {subscription.topic_name} that is not a valid one of its type"
            self._diagnostics.event(subscription.topic_name, problem)
        else:
            box.handler(message, arrival)
