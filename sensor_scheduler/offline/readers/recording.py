"""Readings on a regular grid of steps, whatever file they came from."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.model import Model, Sensor

MAX_CELLS = 100_000_000  # steps x columns
_NANOSECOND = 1e-9  # closer stamps are the same time
_MAX_STEPS_PER_STAMP = 1000  # a grid that is emptier than this comes from a wrong time or a wrong step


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


def usual_step(stamps: Floats) -> float:
    """Return the spacing of stamps that may jitter, repeat and have gaps, in as few digits as fit them."""
    gaps = np.diff(np.sort(stamps))
    gaps = gaps[gaps >= _NANOSECOND]
    if not len(gaps):
        raise InputError("readings from at least two different times are needed")
    guess = float(np.quantile(gaps, 0.2, method="lower"))
    guess = float(np.median(gaps[(gaps >= guess / 1.5) & (gaps <= 1.5 * guess)]))
    multiples = np.round(gaps / guess)
    regular = (multiples >= 1) & (np.abs(gaps / guess - multiples) < 0.25)
    if regular.mean() < 0.8:
        return float(f"{np.median(gaps):.2g}")
    steps = multiples[regular].sum()
    dt = float(gaps[regular].sum() / steps)
    # Rounding may move the last step by a tenth of a step, and a short recording's step by a thousandth.
    slack = dt * min(0.1 / steps, 1e-3)
    return next(short for digits in range(1, 18) if abs((short := float(f"{dt:.{digits}g}")) - dt) <= slack)


def on_grid(names: Sequence[str], blocks: Sequence[tuple[Floats, Floats]], dt: float) -> Recording:
    """Put readings into steps of `dt`. Where a step has several, the newest counts, as it does in the node.

    Each block is its stamps and its stamps x columns values. The blocks' columns, side by side, are `names`.
    """
    stamps = np.concatenate([own for own, _ in blocks])
    _require_compact(stamps, dt, len(names))
    steps = _step_numbers(stamps, dt)
    values = np.full((steps.max() + 1, len(names)), np.nan)
    columns, first, replaced = iter(values.T), 0, 0
    for own, block in blocks:
        newest_first = np.argsort(own, kind="stable")[::-1]
        for readings in block.T:
            present = newest_first[np.isfinite(readings[newest_first])]
            filled, newest = np.unique(steps[first + present], return_index=True)
            next(columns)[filled] = readings[present[newest]]
            replaced += len(present) - len(filled)
        first += len(own)
    notes = []
    if replaced:
        notes.append(f"{count(replaced, 'reading')} gave way to a newer one in the same {dt:g} s step")
    if empty := len(values) - len(np.unique(steps)):
        notes.append(f"nothing was recorded in {empty:,} of {count(len(values), 'step')} of {dt:g} s")
    return Recording(tuple(names), values, float(stamps.min()), dt, tuple(notes))


def _step_numbers(stamps: Floats, dt: float) -> Indices:
    """Number the steps so that stamps which keep a beat fall mid-step, where jitter cannot move them."""
    turns = (stamps - stamps.min()) / dt
    beat = np.exp(2j * np.pi * turns).mean()
    shift = 0.5 - np.angle(beat) / (2 * np.pi) if abs(beat) > 0.7 else 1e-4
    steps = np.floor(turns + shift).astype(np.intp)
    return np.asarray(steps - steps.min())


def _require_compact(stamps: Floats, dt: float, columns: int) -> None:
    steps = float(np.ptp(stamps)) / dt + 1
    if steps * columns > MAX_CELLS:
        problem = f"over the limit of {MAX_CELLS:,} cells"
    elif steps > _MAX_STEPS_PER_STAMP * len(stamps):
        problem = "nearly all of them empty"
    else:
        return
    ordered = np.sort(stamps)
    longest = int(np.diff(ordered).argmax())
    raise InputError(
        f"the times span {steps:.3g} steps of {dt:g} s, {problem}; the longest gap runs from "
        f"{ordered[longest]:.15g} to {ordered[longest + 1]:.15g} s. Mend a wrong time, take a part with --from and "
        "--until, or use a longer step"
    )
