"""Read a storage file from its start to its last whole message.

A recorder that is killed writes no index, and rosbags reads nothing without one. Each scan yields the channels and the
messages as it meets them, and raises where the file stops making sense.
"""

import io
import os
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, NamedTuple

from sensor_scheduler.offline.readers.compression import MAX_UNPACKED_BYTES, TooLargeError, unpack

MCAP_MARK, ROS1_MARK, SQLITE_MARK = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n", b"SQLite format 3\0"

_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 2, 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


class Channel(NamedTuple):
    """A topic, as one file stores it."""

    topic: str
    type: str  # as package/msg/Name
    definition: str  # .msg or IDL text; empty where the file has none
    encoding: str  # cdr or ros1


# A channel, with a message's time of receipt in nanoseconds and its bytes; or with None, where it is only declared.
Entry = tuple[Channel, int, bytes | None]


def scan_mcap(path: Path, *, inside: bool = True) -> Iterator[Entry]:
    """Scan an MCAP file. Without `inside`, chunks are only held to the limit on size."""
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(MCAP_MARK))
        for kind, record in _mcap_records(file, inside):
            (key,) = _numbers(record, "<H")
            if kind == _MCAP_SCHEMA:
                name, _, definition = (_sized(record).decode() for _ in range(3))
                schemas[key] = ros2_name(name), definition
            elif kind == _MCAP_CHANNEL:
                schema = schemas.get(_numbers(record, "<H")[0], ("no type", ""))
                channels[key] = Channel(_sized(record).decode(), *schema, _sized(record).decode())
                yield channels[key], 0, None
            else:
                yield channels[key], _numbers(record, "<IQQ")[1], record.read()


def _mcap_records(file: IO[bytes], inside: bool, in_chunk: bool = False) -> Iterator[tuple[int, IO[bytes]]]:
    end = _end(file)
    while not (in_chunk and file.tell() == end):
        kind, size = _numbers(file, "<BQ")
        after = file.tell() + size
        if kind in (0, _MCAP_FOOTER):  # a power cut leaves zeros
            if kind:
                return
            raise EOFError
        if kind == _MCAP_CHUNK and not in_chunk:
            unpacked_size, packed = _numbers(file, "<QQQI")[2], bool(_sized(file))
            _require_bounded(packed, unpacked_size)
            (length,) = _numbers(file, "<Q")
            if inside:
                content, whole = unpack(file.read(min(length, end - file.tell())))
                yield from _mcap_records(io.BytesIO(content), inside, in_chunk=True)
                if not whole:
                    raise EOFError
        elif inside and kind in (_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE):
            yield kind, io.BytesIO(_exactly(file, size))
        file.seek(min(after, end))


def scan_ros1(path: Path, *, inside: bool = True) -> Iterator[Entry]:
    """Scan a ROS 1 bag. Without `inside`, chunks are only held to the limit on size."""
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(ROS1_MARK))
        for header, data in _ros1_records(file, inside):
            if header["op"] == _ROS1_CONNECTION:
                about = _ros1_fields(data)
                kind, definition = ros2_name(about["type"].decode()), about["message_definition"].decode()
                channels[header["conn"]] = Channel(header["topic"].decode(), kind, definition, "ros1")
                yield channels[header["conn"]], 0, None
            elif header["op"] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield channels[header["conn"]], seconds * 10**9 + nanoseconds, data


def _ros1_records(file: IO[bytes], inside: bool, in_chunk: bool = False) -> Iterator[tuple[dict[str, bytes], bytes]]:
    end = _end(file)
    while file.tell() < end:
        header, (size,) = _ros1_fields(_sized(file)), _numbers(file, "<I")
        if header["op"] != _ROS1_CHUNK or in_chunk:
            yield header, _exactly(file, size)
            continue
        _require_bounded(header["compression"] != b"none", int.from_bytes(header["size"], "little"))
        after = min(file.tell() + size, end) if size else end  # a chunk's size is written when it is closed
        if inside:
            content, whole = unpack(file.read(after - file.tell()))
            yield from _ros1_records(io.BytesIO(content), inside, in_chunk=True)
            if not whole:
                raise EOFError
        file.seek(after)


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = _sized(file).partition(b"=")
        fields[name.decode()] = value
    return fields


def scan_sqlite(path: Path) -> Iterator[Entry]:
    """Scan a copy of a rosbag2 database, since SQLite writes to one as it takes in its journal."""
    with tempfile.TemporaryDirectory(prefix="sensor_scheduler_") as folder:
        for source in (path, *journals(path)):
            shutil.copyfile(source, Path(folder, "bag" + source.name.removeprefix(path.name)))
        with closing(sqlite3.connect(Path(folder, "bag"))) as database:
            database.execute("PRAGMA writable_schema = ON")  # or a file that is shorter than it claims is not opened
            definitions = {}
            if database.execute("PRAGMA table_info(message_definitions)").fetchall():
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(database.execute(query).fetchall())
            channels = {}
            for key, topic, kind, encoding in database.execute(
                "SELECT id, name, type, serialization_format FROM topics"
            ):
                channels[key] = Channel(str(topic), str(kind), str(definitions.get(kind, "")), str(encoding))
                yield channels[key], 0, None
            last = -1
            # One query a row, since a cursor reads ahead and would lose the last whole message.
            query = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"
            while row := database.execute(query, (last,)).fetchone():
                if not row[0] > last:
                    raise EOFError
                last = row[0]
                yield channels[row[1]], int(row[2]), memoryview(row[3]).tobytes()


def journals(path: Path) -> list[Path]:
    """Return the files in which a database that was never closed keeps its newest messages."""
    beside = [path.with_name(path.name + ending) for ending in ("-wal", "-journal")]
    return [journal for journal in beside if journal.is_file() and journal.stat().st_size]


def ros2_name(kind: str) -> str:
    """Spell ROS 1's package/Name as package/msg/Name."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def _require_bounded(packed: bool, size: int) -> None:
    if packed and size > MAX_UNPACKED_BYTES:
        raise TooLargeError


def _end(file: IO[bytes]) -> int:
    here, end = file.tell(), file.seek(0, os.SEEK_END)
    file.seek(here)
    return end


def _exactly(file: IO[bytes], size: int) -> bytes:
    # A damaged length must not be taken for the size of a buffer.
    if (size > 2**16 and size > _end(file) - file.tell()) or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _numbers(file: IO[bytes], layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, _exactly(file, struct.calcsize(layout)))


def _sized(file: IO[bytes]) -> bytes:
    return _exactly(file, _numbers(file, "<I")[0])
