"""A topic on which documents arrive, read without holding up a step."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.ros.qos import LEAN_SUBSCRIPTION
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.timing.sliced_jobs import SlicedJobs
from sensor_scheduler.text import decode

MAX_WAITING_DOCUMENTS = 4  # past which the oldest is dropped
LARGE = 200_000  # bytes
_LARGE_SECONDS = 0.05  # that applying a large document may take


class _Parsed(NamedTuple):
    digest: bytes
    result: Any  # the document, or the InputError that refuses it


class DocumentTopic:
    """`parse` takes the text and the topic's name, on a thread of its own. `apply` runs as a job. Both may refuse."""

    def __init__(
        self,
        node: Node,
        topic: str,
        diagnostics: Diagnostics,
        jobs: SlicedJobs,
        *,
        parse: Callable[[str, str], Any],
        apply: Callable[[Any], None],
    ) -> None:
        self.name = node.resolve_topic_name(topic)
        self._diagnostics, self._jobs, self._parse, self._apply = diagnostics, jobs, parse, apply
        self._worker: Worker[bytes] = Worker(topic, self._read, MAX_WAITING_DOCUMENTS)
        self._heard: deque[tuple[int, int]] = deque(maxlen=100)
        self._last_sent = 0
        self._last_parsed = _Parsed(b"", None)
        self._in_force = b""
        self._parsed: deque[_Parsed] = deque()
        self._closed = False
        # Only a transient-local subscription gets what was latched earlier, and only a volatile one matches a
        # volatile publisher.
        latched = QoSProfile(depth=MAX_WAITING_DOCUMENTS, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        hear: Any = self._hear  # Jazzy's annotations lack callbacks that take the message's info
        for qos, events in ((latched, LEAN_SUBSCRIPTION), (QoSProfile(depth=MAX_WAITING_DOCUMENTS), {})):
            node.create_subscription(String, topic, hear, qos, raw=True, **events)

    def superseded(self) -> None:
        """Note that a document from elsewhere is in force, so that a repeat of this topic's last one is news."""
        self._in_force = b""
        self._diagnostics.clear(self.name)

    def close(self) -> None:
        """Stop reading."""
        self._closed = True
        self._worker.close(timeout=0.05)

    def _hear(self, serialised: Any, info: Any) -> None:
        # A latched publisher reaches both subscriptions. The second copy counts only if an older document, from the
        # publisher's history, came in between.
        sent = info["source_timestamp"]
        if not (sent and (sent, len(serialised)) in self._heard and sent <= self._last_sent):
            self._heard.append((sent, len(serialised)))
            self._last_sent = sent
            self._worker.put(serialised)

    def _read(self, serialised: bytes) -> None:
        if self._closed:
            return
        text = _text_of(serialised)
        digest = hashlib.sha256(text).digest()
        if digest != self._last_parsed.digest or isinstance(self._last_parsed.result, InputError):
            try:
                result = self._parse(decode(text, self.name), self.name)
            except InputError as error:
                result = InputError(str(error))  # without the traceback, which holds the whole document
            except Exception as error:  # whatever comes over the network, the next document must still be read
                result = InputError(f"{self.name}: cannot be read: {type(error).__name__}: {error}")
            self._last_parsed = _Parsed(digest, result)
        self._parsed.append(self._last_parsed)
        self._jobs.start(self.name, self._deliver(), stretch=_LARGE_SECONDS if len(text) >= LARGE else 0)

    def _deliver(self) -> Iterator[None]:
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
            yield


def _text_of(serialised: bytes) -> bytes:
    """Return the text of a serialised std_msgs/String, which rclpy would refuse with a crash unless it is UTF-8."""
    # CDR: four bytes that give the byte order, the text's length with its final zero, the text, and any padding.
    length = int.from_bytes(serialised[4:8], "little" if serialised[1] & 1 else "big")
    return serialised[8 : 7 + length]
