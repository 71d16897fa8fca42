"""Open any bag: ROS 1 or rosbag2, whole or cut short, plain or compressed."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bags.definitions import Definitions
from sensor_scheduler.offline.readers.bags.salvage import Channel
from sensor_scheduler.offline.readers.bags.storage import Storage, storage_files
from sensor_scheduler.offline.readers.compression import TooLargeError, unpack
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing


class Message(NamedTuple):
    """One recorded message."""

    topic: str
    received: float  # seconds, by the recorder's clock
    content: Any  # with the fields of the rclpy message; arrays of numbers are NumPy's


class Bag:
    """An open bag."""

    def __init__(self, files: Sequence[Storage], definitions: Definitions, notes: Sequence[str]) -> None:
        self._files, self._definitions, self._notes = files, definitions, notes
        self._undecoded: Counter[str] = Counter()
        self.topics = {channel.topic: channel.type for file in files for channel in file.channels}

    @property
    def notes(self) -> list[str]:
        """What was missing or damaged, in all that has been read so far."""
        cut = [file.name for file in self._files if not file.whole]
        return [
            *self._notes,
            *(f"{name} is cut short or damaged, and is read up to its last whole message" for name in cut),
            *(f"{count(n, 'damaged message')} on {topic} left out" for topic, n in self._undecoded.items()),
        ]

    def contents(self) -> str:
        """List the topics and their types, for a message."""
        return listing([f"{topic} ({kind})" for topic, kind in sorted(self.topics.items())], 30) or "no topics"

    def find(self, wanted: str, kind: str | None, who: str) -> str | None:
        """Return a topic's recorded name, if it is there. A relative one may have been recorded inside a namespace."""
        matches = [topic for topic in self.topics if topic.lstrip("/") == wanted.lstrip("/")]
        if not wanted.startswith("/"):
            matches = matches or [topic for topic in self.topics if topic.endswith(f"/{wanted}")]
        if len(matches) > 1:
            raise InputError(f"{who}: the topic {wanted} may be {listing(matches)}; give it in full")
        if matches and kind and self.topics[matches[0]] != kind:
            raise InputError(f"{who} has the type {kind}, but {matches[0]} was recorded as {self.topics[matches[0]]}")
        return matches[0] if matches else None

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """Yield the messages of these recorded topics, file by file, as they were received."""
        decoders: dict[Channel, Callable[[bytes], Any]] = {}
        decoded, self._undecoded = set(), Counter()
        for file in self._files:
            for channel, received, data in file.messages(topics):
                if channel not in decoders:
                    decoders[channel] = self._definitions.decoder(channel)
                try:
                    # rosbag2 can compress each message alone.
                    content = decoders[channel](unpack(data)[0] if channel.encoding == "cdr" else data)
                except TooLargeError:
                    raise
                except Exception:  # whatever the decoder meets in damaged bytes
                    self._undecoded[channel.topic] += 1
                    continue
                decoded.add(channel.topic)
                yield Message(channel.topic, received / 1e9, content)
        for topic in self._undecoded.keys() - decoded:
            raise InputError(
                f"no message on {topic} fits the definition of {self.topics[topic]}; "
                "give the .msg files that it was recorded with, with --msg"
            )


@contextmanager
def open_bag(path: str | Path, definitions: Iterable[str | Path] = ()) -> Iterator[Bag]:
    """Open a bag's folder or one of its files. `definitions` are .msg files, or folders that hold them."""
    if not find_spec("rosbags"):
        raise InputError("reading a bag needs the rosbags package: pip install rosbags")
    notes: list[str] = []
    with ExitStack() as stack:
        try:
            files = [Storage(file, stack) for file in storage_files(Path(path), notes)]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        if not any(file.whole or file.channels for file in files):
            raise InputError("the bag cannot be read: it is cut short or damaged before its first message")
        yield Bag(files, Definitions(definitions), notes)
