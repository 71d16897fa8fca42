"""Readings on a regular grid of steps, whatever file they came from."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.sensor import Sensor


@dataclass(frozen=True)
class Span:
    """The part of a file to read, and in what steps. Times are as the user typed them."""

    start: str | None = None
    until: str | None = None  # exclusive
    dt: float | None = None  # None takes the file's own spacing
    start_option: str = "--from"  # where `start` was typed

    def holds(self, stamps: Floats, spelling: Spelling) -> Bools:
        """Say which stamps are in the span, refusing one that holds none."""
        start = -np.inf if self.start is None else spelling.bound(self.start, self.start_option)
        until = np.inf if self.until is None else spelling.bound(self.until, "--until")
        inside = (stamps >= start) & (stamps < until)
        if not inside.any():
            given = [name for name, text in ((self.start_option, self.start), ("--until", self.until)) if text]
            raise InputError(
                f"there are no readings within {' and '.join(given)}: the recording runs from "
                f"{spelling.show(stamps.min())} to {spelling.show(stamps.max())}"
            )
        return inside


WHOLE = Span()


@dataclass(frozen=True, eq=False)
class Recording:
    """One column for each sensor row, and one row for each step."""

    names: tuple[str, ...]
    values: Floats  # steps x columns, NaN where there is no reading
    start: float  # the first step's stamp, in seconds
    dt: float
    notes: tuple[str, ...] = ()  # what the reader assumed or left out
    shape: str = ""  # how the file was read, in a sentence
    periods: Mapping[str, float] = field(default_factory=dict)  # a full turn, for the columns that are angles

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, steps: slice) -> "Recording":
        first, _, stride = steps.indices(len(self))
        return replace(self, values=self.values[steps], start=self.start + first * self.dt, dt=stride * self.dt)

    @property
    def stamps(self) -> Floats:
        """Each step's start."""
        return self.start + self.dt * np.arange(len(self), dtype=np.float64)

    def with_notes(self, notes: Sequence[str]) -> "Recording":
        """Return the same readings, with these notes ahead of their own."""
        return replace(self, notes=(*notes, *self.notes))

    def columns(self, wanted: Sequence[str]) -> "Recording":
        """Return these columns, in this order. One that is not there has no readings."""
        position = {_canonical(name): j for j, name in enumerate(self.names)}
        found = [position.get(_canonical(name), -1) for name in wanted]
        if max(found) < 0:
            raise InputError(
                f"no column is named after a sensor: the sensors are {listing(wanted)}, "
                f"and the recording has {listing(self.names)}"
            )
        notes = list(self.notes)
        if absent := [name for name, j in zip(wanted, found, strict=True) if j < 0]:
            notes.append(f"the recording has no column for {listing(absent)}")
        if unused := [self.names[j] for j in sorted(set(range(len(self.names))) - set(found))]:
            notes.append(f"columns that are no sensor's are left out: {listing(unused)}")
        values = np.where(np.less(found, 0), np.nan, self.values[:, found])
        return replace(self, names=tuple(wanted), values=values, notes=tuple(notes))

    def readings_for(self, model: Model) -> Floats:
        """Return steps x the model's rows, matched by name."""
        return self.columns(column_names(model.sensors)).values


def column_names(sensors: Sequence[Sensor]) -> list[str]:
    """Name each sensor row: `gps` for a sensor of one row, or else `gps[0]`, `gps[1]` and so on."""
    sizes = [(sensor.name, sensor.rows.stop - sensor.rows.start) for sensor in sensors]
    return [name if rows == 1 else f"{name}[{row}]" for name, rows in sizes for row in range(rows)]


def _canonical(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))
