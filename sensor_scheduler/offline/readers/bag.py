"""A bag, read through the sensors' topics and fields as the node would."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.offline.readers.bags.clocks import compare_clocks
from sensor_scheduler.offline.readers.bags.messages import Bag, open_bag
from sensor_scheduler.offline.readers.grid import middle_step, on_grid
from sensor_scheduler.offline.readers.missing_codes import without_codes
from sensor_scheduler.offline.readers.recording import WHOLE, Recording, Span, column_names
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.sensor import Sensor


class _Readings(NamedTuple):
    """One sensor's."""

    stamps: Floats
    received: Floats
    values: Floats  # stamps x rows


def read_bag(
    path: str | Path,
    sensors: Sequence[Sensor],
    span: Span = WHOLE,
    definitions: Iterable[str | Path] = (),
    missing: Sequence[float] | None = None,
) -> Recording:
    """Read one column for each sensor row. A message counts at its stamp, or else at its arrival."""
    with errors_from(path):
        with open_bag(path, definitions) as bag:
            readings, notes = _read_messages(bag, sensors)
        notes += compare_clocks({s.name: (own.stamps, own.received) for s, own in zip(sensors, readings, strict=True)})
        inside = span.holds(np.concatenate([own.stamps for own in readings]), Spelling(unit="s"))
        insides = np.split(inside, np.cumsum([len(own.stamps) for own in readings])[:-1])
        blocks = [(own.stamps[kept], own.values[kept]) for own, kept in zip(readings, insides, strict=True)]
        dt = span.dt or middle_step([stamps for stamps, _ in blocks])
        recording = on_grid(column_names(sensors), blocks, dt, chosen=span.dt is not None)
    heard = sum(len(own.stamps) > 0 for own in readings)
    shape = f"Read as a bag: {count(int(inside.sum()), 'reading')} of {count(heard, 'sensor')}."
    return replace(without_codes(recording, missing), shape=shape, periods=_angles(sensors)).with_notes(notes)


def _angles(sensors: Sequence[Sensor]) -> dict[str, float]:
    """A quaternion's roll and yaw are known to be radians that wrap."""
    fields = [field for s in sensors for field in (s.source.fields if s.source else [""] * s.size)]
    turning = (re.search(r"(orientation|rotation|quaternion)\.(roll|yaw)$", field) for field in fields)
    return {name: 2 * np.pi for name, turns in zip(column_names(sensors), turning, strict=True) if turns}


def _read_messages(bag: Bag, sensors: Sequence[Sensor]) -> tuple[list[_Readings], list[str]]:
    readers: dict[str, list[tuple[int, FieldReader]]] = defaultdict(list)
    for j, sensor in enumerate(sensors):
        who = f"sensor {sensor.name!r}"
        if sensor.source and (topic := bag.find(sensor.source.topic, sensor.source.type, who)):
            readers[topic].append((j, FieldReader(sensor.source, who)))
    if not readers:
        need = "no sensor's `topic` is in the bag" if sensors else "give --sensors, with their topics, types and fields"
        raise InputError(f"{need}. It has {bag.contents()}")

    rows: list[list[list[float]]] = [[] for _ in sensors]
    failures: dict[int, list[str]] = defaultdict(list)
    problems: Counter[str] = Counter()
    for topic, received, message in bag.messages(readers):
        for j, reader in readers[topic]:
            try:
                found = reader.readings(message)
            except InputError as error:
                failures[j].append(str(error))
                continue
            rows[j] += [[reading.stamp or received, received, *reading.values] for reading in found]
            problems.update(f"{sensors[j].name}: {reading.problem}" for reading in found if reading.problem)

    notes = bag.notes
    for j, errors in failures.items():
        if not rows[j]:
            raise InputError(errors[0])
        notes.append(f"{count(len(errors), 'message')} left out: {errors[0]}")
    if problems:
        notes.append(f"{count(problems.total(), 'reading')} dropped, such as {problems.most_common(1)[0][0]}")
    if not any(rows):
        raise InputError(f"there are no messages on {listing(list(readers))}")
    if silent := [sensor.name for sensor, own in zip(sensors, rows, strict=True) if not own]:
        notes.append(f"the bag has no messages for {listing(silent)}")
    tables = [np.reshape(own, (-1, 2 + s.rows.stop - s.rows.start)) for s, own in zip(sensors, rows, strict=True)]
    tables = [np.where(np.abs(table) <= MAX_MAGNITUDE, table, np.nan) for table in tables]
    return [_Readings(table[:, 0], table[:, 1], table[:, 2:]) for table in tables], notes
