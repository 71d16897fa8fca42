"""A bag, read through the sensors' topics and fields as the node would."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.offline.readers.bags.messages import Bag, open_bag
from sensor_scheduler.offline.readers.recording import WHOLE, Recording, Span, column_names, on_grid, usual_step
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.message_fields import FieldReader
from sensor_scheduler.problem.model import Sensor

_NOTED_LAG = 1.0  # seconds; less is latency


class _Readings(NamedTuple):
    """One sensor's."""

    stamps: Floats
    received: Floats
    values: Floats  # stamps x rows


def read_bag(
    path: str | Path, sensors: Sequence[Sensor], span: Span = WHOLE, definitions: Iterable[str | Path] = ()
) -> Recording:
    """Read one column for each sensor row. A message counts at its stamp, or else at its arrival."""
    with errors_from(path):
        with open_bag(path, definitions) as bag:
            readings, notes = _read_messages(bag, sensors)
        notes += _compare_clocks({s.name: own for s, own in zip(sensors, readings, strict=True) if len(own.stamps)})
        inside = span.holds(np.concatenate([own.stamps for own in readings]), Spelling(unit="s"))
        insides = np.split(inside, np.cumsum([len(own.stamps) for own in readings])[:-1])
        blocks = [(own.stamps[kept], own.values[kept]) for own, kept in zip(readings, insides, strict=True)]
        return on_grid(column_names(sensors), blocks, span.dt or _middle_step(blocks)).with_notes(notes)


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
    for topic, received, message in bag.messages(readers):
        for j, reader in readers[topic]:
            try:
                reading = reader.read(message)
            except InputError as error:
                failures[j].append(str(error))
            else:
                rows[j].append([reading.stamp or received, received, *reading.values])

    notes = bag.notes
    for j, errors in failures.items():
        if not rows[j]:
            raise InputError(errors[0])
        notes.append(f"{count(len(errors), 'message')} left out: {errors[0]}")
    if not any(rows):
        raise InputError(f"there are no messages on {listing(list(readers))}")
    if silent := [sensor.name for sensor, own in zip(sensors, rows, strict=True) if not own]:
        notes.append(f"the bag has no messages for {listing(silent)}")
    tables = [np.reshape(own, (-1, 2 + s.rows.stop - s.rows.start)) for s, own in zip(sensors, rows, strict=True)]
    tables = [np.where(np.abs(table) <= MAX_MAGNITUDE, table, np.nan) for table in tables]
    return [_Readings(table[:, 0], table[:, 1], table[:, 2:]) for table in tables], notes


def _compare_clocks(sensors: Mapping[str, _Readings]) -> list[str]:
    """Refuse stamps that put messages which arrived together into separate spans, and note a smaller lag.

    The recorder's own clock is no standard, since under simulated time it differs from all the sensors'.
    """
    usual = sorted(sensors, key=lambda name: abs(np.median(sensors[name].stamps - sensors[name].received)))[0]
    standard, lags = sensors[usual], {}
    order = np.argsort(standard.received)
    for name, own in sensors.items():
        expected = np.interp(own.received, standard.received[order], (standard.stamps - standard.received)[order])
        lags[name] = float(np.median(own.stamps - own.received - expected))
    steps = [np.ptp(own.stamps) / (len(own.stamps) - 1) for own in sensors.values() if len(own.stamps) > 1]
    apart = {name: lag for name, lag in lags.items() if abs(lag) > max(_NOTED_LAG, np.median(steps or [0]))}
    if not apart:
        return []
    each = [f"{name} is {abs(lag):,.1f} s {'ahead' if lag > 0 else 'behind'}" for name, lag in apart.items()]
    finding = (
        f"the sensors' clocks disagree: beside that of {usual}, {listing(each)}. "
        "A sensor with `stamp: arrival` counts at the time of recording"
    )
    if max(map(abs, apart.values())) > max(np.ptp(own.stamps) for own in sensors.values()) / 2:
        raise InputError(finding)
    return [finding]


def _middle_step(blocks: Sequence[tuple[Floats, Floats]]) -> float:
    """Return a step in which at least half of the sensors report."""
    steps = sorted(usual_step(stamps) for stamps, _ in blocks if len(stamps) and np.ptp(stamps) > 1e-6)
    if not steps:
        raise InputError("readings from at least two different times are needed")
    return steps[len(steps) // 2]
