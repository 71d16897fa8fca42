"""A bag's storage files: which they are, and their channels and raw messages."""

import re
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bags import salvage
from sensor_scheduler.offline.readers.bags.salvage import Channel, Entry
from sensor_scheduler.offline.readers.compression import MAX_UNPACKED_BYTES, Unpacking, is_packed
from sensor_scheduler.problem.documents import read_document

_NAME = re.compile(r"(.*\.(?:mcap|db3|bag))(?:\.active)?(?:\.(?:zstd?|gz|bz2|xz|lz4))?", re.I)
_SUFFIXES = {salvage.MCAP_MARK: ".mcap", salvage.ROS1_MARK: ".bag", salvage.SQLITE_MARK: ".db3"}
_SCANS: dict[str, Callable[..., Iterator[Entry]]] = {
    ".mcap": salvage.scan_mcap,
    ".bag": salvage.scan_ros1,
    ".db3": salvage.scan_sqlite,
}
_MAX_RATIO = 100  # a large file unpacks onto the disk, to at most this many times its size


def is_bag(path: str | Path) -> bool:
    """Say whether a path names a bag's folder, its metadata or one of its storage files."""
    path = Path(path)
    return path.is_dir() or path.name == "metadata.yaml" or _NAME.fullmatch(path.name) is not None


def storage_files(path: Path, notes: list[str]) -> list[Path]:
    """Return a bag's files, in the order in which they were written."""
    path = path.parent if path.name == "metadata.yaml" else path
    if not path.exists():
        raise InputError("cannot be read: No such file or directory")
    if not path.is_dir():
        return [path]
    found: dict[str, Path] = {}
    for file in sorted(path.iterdir()):  # a file comes before its compressed copy, which may be unfinished
        if file.is_file() and (name := _NAME.fullmatch(file.name)):
            found.setdefault(name[1], file)
    if not found:
        raise InputError("this folder is no bag: it has no .mcap, .db3 or .bag file")
    if (listed := _listed(path)) & found.keys():
        notes += [f"{name} is in metadata.yaml, but is missing" for name in sorted(listed - found.keys())]
        notes += [f"{name} is not in metadata.yaml, and is left out" for name in sorted(found.keys() - listed)]
        found = {name: file for name, file in found.items() if name in listed}
    return [found[name] for name in sorted(found, key=lambda name: re.sub("[0-9]+", lambda n: n[0].zfill(20), name))]


def _listed(folder: Path) -> set[str]:
    """Return the files that the metadata names. A recorder that was killed leaves none."""
    try:
        paths = read_document(folder / "metadata.yaml")["rosbag2_bagfile_information"]["relative_file_paths"]
        return {name[1] for path in paths if (name := _NAME.fullmatch(Path(path).name))}
    except (InputError, LookupError, TypeError):
        return set()


class Storage:
    """One file. rosbags reads it by its index where it has one, and else it is salvaged."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.name = path.name
        self._path, self.whole = _plain_file(path, stack)
        self._reader = self._indexed(stack)
        if self._reader:
            self.channels = [self._channel(connection) for connection in self._reader.connections]
        else:
            self.channels = list(dict.fromkeys(channel for channel, _, _ in self._salvaged()))

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, int, bytes]]:
        """Yield each message of these topics, with its time of receipt in nanoseconds."""
        if not any(channel.topic in topics for channel in self.channels):
            return
        if not self._reader:
            yield from ((c, time, data) for c, time, data in self._salvaged() if data is not None and c.topic in topics)
            return
        wanted = [connection for connection in self._reader.connections if connection.topic in topics]
        channels = {connection.id: self._channel(connection) for connection in wanted}
        try:
            for connection, time, data in self._reader.messages(wanted):
                yield channels[connection.id], int(time), memoryview(data).tobytes()
        except Exception:  # damage shows as whatever the storage or compression layer raises
            self.whole = False

    def _indexed(self, stack: ExitStack) -> Any:
        from rosbags import rosbag1, rosbag2

        if self._path.suffix != ".db3":
            deque(self._salvaged(inside=False), 0)  # rosbags would unpack a chunk of any size
        elif salvage.journals(self._path):  # rosbags would not look there
            return None
        with suppress(Exception):
            reader: Any = (rosbag1 if self._path.suffix == ".bag" else rosbag2).Reader(self._path)
            stack.enter_context(reader)
            # Without chunk indexes, rosbags stops at the first message that is out of order.
            if getattr(getattr(reader, "storage", None), "chunks", True):
                return reader
        self.whole &= self._path.suffix != ".bag"  # one that lacks only its index scans to its end
        return None

    def _salvaged(self, **options: bool) -> Iterator[Entry]:
        try:
            yield from _SCANS[self._path.suffix](self._path, **options)
        except (InputError, OSError):
            raise
        except Exception:  # the cut or the damage
            self.whole = False

    def _channel(self, connection: Any) -> Channel:
        encoding = getattr(connection.ext, "serialization_format", "ros1")
        return Channel(str(connection.topic), str(connection.msgtype), str(connection.msgdef.data), encoding)


def _plain_file(path: Path, stack: ExitStack) -> tuple[Path, bool]:
    """Return the file unpacked and with the suffix of its kind, by which rosbags goes, and whether it is whole."""
    whole, source = True, path
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sensor_scheduler_")))
    if is_packed(_start(path)):
        source = folder / "unpacked"
        with path.open("rb") as file, source.open("wb") as unpacked:
            pieces = Unpacking(file, max(MAX_UNPACKED_BYTES, _MAX_RATIO * path.stat().st_size))
            unpacked.writelines(pieces)
        whole = pieces.whole
    start = _start(source)
    suffix = next((suffix for mark, suffix in _SUFFIXES.items() if mark.startswith(start[: len(mark)])), None)
    if suffix is None:
        raise InputError(f"the bag cannot be read: {path.name} is no MCAP file, SQLite database or ROS 1 bag")
    link = folder / f"bag{suffix}"
    for part in (source, *salvage.journals(source)):
        link.with_name(link.name + part.name.removeprefix(source.name)).symlink_to(part.resolve())
    return link, whole


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
