"""A rosbag2 recording, MCAP or SQLite, read through the sensors' topics and fields as the node would."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.offline.readers.recording import WHOLE, Recording, Span, column_names, on_grid, usual_step
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.model import Sensor


def is_bag(path: str | Path) -> bool:
    """Say whether a path names a bag's folder, its metadata or one of its storage files."""
    path = Path(path)
    return path.is_dir() or path.suffix in (".mcap", ".db3") or path.name == "metadata.yaml"


def read_bag(path: str | Path, sensors: Sequence[Sensor], span: Span = WHOLE) -> Recording:
    """Read one column for each sensor row. A message counts at its stamp, or else at its arrival."""
    with errors_from(path):
        with _opened(Path(path)) as bag:
            blocks, notes = _read_messages(bag, sensors)
        inside = span.holds(np.concatenate([stamps for stamps, _ in blocks]), Spelling(unit="s"))
        edges = np.cumsum([len(stamps) for stamps, _ in blocks])[:-1]
        blocks = [
            (stamps[kept], values[kept]) for (stamps, values), kept in zip(blocks, np.split(inside, edges), strict=True)
        ]
        return on_grid(column_names(sensors), blocks, span.dt or _middle_step(blocks)).with_notes(notes)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("reading a bag needs the rosbags package: pip install rosbags") from None
    path = path.parent if path.name == "metadata.yaml" else path
    if not path.exists():
        raise InputError("cannot be read: No such file or directory")
    # A recorder that was killed leaves its storage files without their metadata.
    bare = path.is_dir() and not (path / "metadata.yaml").exists()
    paths = sorted([*path.glob("*.mcap"), *path.glob("*.db3")]) if bare else [path]
    if not paths:
        raise InputError("this folder is no rosbag2 recording: it has no metadata.yaml, .mcap or .db3 file")
    try:
        # Bags from before Iron carry no message definitions.
        with AnyReader(paths, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
            yield bag
    except InputError:
        raise
    except Exception as error:  # damage shows as whatever the storage, compression or CDR layer raises
        raise InputError(f"the bag cannot be read: {error or type(error).__name__}") from None


def _read_messages(bag: Any, sensors: Sequence[Sensor]) -> tuple[list[tuple[Floats, Floats]], list[str]]:
    """Return each sensor's stamps and stamps x rows values, and notes."""
    recorded = {connection.topic: connection.msgtype for connection in bag.connections}
    readers: dict[str, list[tuple[int, FieldReader]]] = defaultdict(list)
    for j, sensor in enumerate(sensors):
        if sensor.source and (topic := _recorded_topic(sensor, recorded)):
            readers[topic].append((j, FieldReader(sensor.source, f"sensor {sensor.name!r}")))
    if not readers:
        topics = listing([f"{topic} ({kind})" for topic, kind in sorted(recorded.items())], 30) or "no topics"
        need = "no sensor's `topic` is in the bag" if sensors else "give --sensors, with their topics, types and fields"
        raise InputError(f"{need}. It has {topics}")

    rows: list[list[list[float]]] = [[] for _ in sensors]
    failures: dict[int, list[str]] = defaultdict(list)
    for connection, arrival, data in bag.messages([each for each in bag.connections if each.topic in readers]):
        message = bag.deserialize(data, connection.msgtype)
        for j, reader in readers[connection.topic]:
            try:
                reading = reader.read(message)
            except InputError as error:
                failures[j].append(str(error))
            else:
                rows[j].append([reading.stamp or arrival / 1e9, *reading.values])

    notes = []
    for j, errors in failures.items():
        if not rows[j]:
            raise InputError(errors[0])
        notes.append(f"{count(len(errors), 'message')} left out: {errors[0]}")
    if not any(rows):
        raise InputError(f"there are no messages on {listing(list(readers))}")
    if silent := [sensor.name for sensor, own in zip(sensors, rows, strict=True) if not own]:
        notes.append(f"the bag has no messages for {listing(silent)}")
    tables = [np.reshape(own, (-1, 1 + s.rows.stop - s.rows.start)) for s, own in zip(sensors, rows, strict=True)]
    return [(t[:, 0], np.where(np.abs(t[:, 1:]) <= MAX_MAGNITUDE, t[:, 1:], np.nan)) for t in tables], notes


def _recorded_topic(sensor: Sensor, recorded: dict[str, str]) -> str | None:
    """Find a sensor's topic. A relative one may have been recorded inside a namespace."""
    assert sensor.source
    wanted = sensor.source.topic
    matches = [topic for topic in recorded if topic.lstrip("/") == wanted.lstrip("/")]
    if not wanted.startswith("/"):
        matches = matches or [topic for topic in recorded if topic.endswith(f"/{wanted}")]
    if len(matches) > 1:
        raise InputError(f"sensor {sensor.name!r}: the topic {wanted} may be {listing(matches)}; give it in full")
    if matches and recorded[matches[0]] != sensor.source.type:
        raise InputError(
            f"sensor {sensor.name!r} has the type {sensor.source.type}, "
            f"but {matches[0]} was recorded as {recorded[matches[0]]}"
        )
    return matches[0] if matches else None


def _middle_step(blocks: Sequence[tuple[Floats, Floats]]) -> float:
    """Return a step in which at least half of the sensors report."""
    steps = sorted(usual_step(stamps) for stamps, _ in blocks if len(stamps) and np.ptp(stamps) > 1e-6)
    if not steps:
        raise InputError("readings from at least two different times are needed")
    return steps[len(steps) // 2]
