"""A topic on which documents arrive, read without holding up a step."""

import hashlib
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.ros.qos import LEAN_SUBSCRIPTION
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.large_messages import Receiver
from sensor_scheduler.ros.scheduler.inputs.parser_process import LARGE, Parser, Schema, text_of
from sensor_scheduler.ros.scheduler.timing.callback_groups import Unserved

MAX_WAITING_DOCUMENTS = 4  # past which the oldest is dropped


class _Parsed(NamedTuple):
    digest: bytes
    result: Any  # the document, or the InputError that refuses it


class DocumentTopic:
    """Parses on a thread of its own, where `check` runs too. `apply` runs on the executor's. Both may refuse.

    `slack` says when there is time to apply a large document.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        diagnostics: Diagnostics,
        slack: CallbackGroup,
        *,
        schema: Schema,
        check: Callable[[Any], None],
        apply: Callable[[Any], None],
    ) -> None:
        self.name = node.resolve_topic_name(topic)
        self._diagnostics, self._check, self._apply = diagnostics, check, apply
        self._parser = Parser(schema, self.name)
        self._worker: Worker[memoryview] = Worker(topic, self._parse, MAX_WAITING_DOCUMENTS)
        self._heard: deque[tuple[int, int]] = deque(maxlen=100)
        self._last_sent = 0
        self._last_parsed = _Parsed(b"", None)
        self._in_force = b""
        self._parsed: deque[_Parsed] = deque()
        self._ready = node.create_guard_condition(self._deliver)
        self._large_one_ready = node.create_guard_condition(self._deliver, callback_group=slack)
        self._closed = False
        # Only a transient-local subscription gets what was latched earlier, and only a volatile one matches a
        # volatile publisher.
        latched = QoSProfile(depth=MAX_WAITING_DOCUMENTS, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscriptions = [
            node.create_subscription(String, topic, lambda _: None, qos, callback_group=Unserved(), raw=True, **events)
            for qos, events in ((latched, LEAN_SUBSCRIPTION), (QoSProfile(depth=MAX_WAITING_DOCUMENTS), {}))
        ]
        self._receiver = Receiver(node.context, subscriptions, self._hear)

    def superseded(self) -> None:
        """Note that a document from elsewhere is in force, so that a repeat of this topic's last one is news."""
        self._in_force = b""
        self._diagnostics.clear(self.name)

    def close(self) -> None:
        """Stop reading."""
        self._closed = True
        self._receiver.close()
        self._parser.close()
        self._worker.close(timeout=0.05)

    def _hear(self, serialised: memoryview, sent: int) -> None:
        # A latched publisher reaches both subscriptions. The second copy counts only if an older document, from the
        # publisher's history, came in between.
        if not (sent and (sent, len(serialised)) in self._heard and sent <= self._last_sent):
            self._heard.append((sent, len(serialised)))
            self._last_sent = sent
            self._worker.put(serialised)

    def _parse(self, serialised: memoryview) -> None:
        if self._closed:
            return
        digest = hashlib.sha256(text_of(serialised)).digest()
        if digest != self._last_parsed.digest or isinstance(self._last_parsed.result, InputError):
            try:
                document = self._parser.parse(serialised)
                with errors_from(self.name):
                    self._check(document)
                self._last_parsed = _Parsed(digest, document)
            except InputError as error:
                self._last_parsed = _Parsed(digest, error)
        if not self._closed:
            self._parsed.append(self._last_parsed)
            (self._ready if len(serialised) < LARGE else self._large_one_ready).trigger()

    def _deliver(self) -> None:
        while self._parsed:
            digest, result = self._parsed.popleft()
            try:
                if isinstance(result, InputError):
                    raise result
                if digest != self._in_force:
                    with errors_from(self.name):
                        self._apply(result)
            except InputError as error:
                self._diagnostics.warn(self.name, f"refused {error}")
            else:
                self._in_force = digest
                self._diagnostics.clear(self.name)
