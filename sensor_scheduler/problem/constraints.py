"""Budget rules as H gamma <= b, where column m k + j is sensor j at step k."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_CONSTRAINT_ENTRIES
from sensor_scheduler.problem.budget import (
    Active,
    Battery,
    Budget,
    Energy,
    Linear,
    MaxOff,
    MinOn,
    PerStep,
    Rule,
    Select,
)
from sensor_scheduler.problem.sensor import SensorSet


@dataclass(frozen=True, eq=False)
class Constraints:
    """H gamma <= b over one horizon."""

    H: csr_array  # rows x (horizon * m), with no stored zeros
    b: Floats

    @cached_property
    def ceiling(self) -> Floats:
        """The bound b plus room for rounding, so that three times 0.1 fits in 0.3. Every solver judges by this."""
        rows = np.arange(len(self.b)).repeat(self.H.indptr[1:] - self.H.indptr[:-1])  # SciPy's operators are slower
        ceiling: Floats = self.b + 1e-13 * (np.bincount(rows, np.abs(self.H.data), len(self.b)) + np.abs(self.b))
        return ceiling

    def allows(self, schedule: Bools) -> bool:
        """Say whether a horizon x m schedule keeps every row."""
        return bool((self.H @ schedule.ravel().astype(float) <= self.ceiling).all())


class Allowance(NamedTuple):
    """Each group may spend room[k] in the `window` steps that end at step k, counting from step 0 on."""

    sensors: Indices  # groups x members
    window: int
    room: Floats  # steps x groups
    later: Floats | None = None  # what each group may spend in the first window after step 0
    spare: Floats | None = None  # horizon x groups: what each may spend from each step to the horizon's end


@dataclass(frozen=True, eq=False)
class Past:
    """What the masks already published leave for the next horizon."""

    on_for: Indices  # the steps in a row that each sensor has been on
    off_for: Indices
    hold: int  # the steps until `select` chooses anew; 0 is now
    allowances: tuple[Allowance, ...]  # in place of the energy and battery rules
    barred: Bools  # horizon x m
    witness: Bools  # a schedule within every limit; a demand that it does not meet is given up, so limits win
    first_step: tuple[Floats, Floats] | None = None  # further rows, on step 0 alone: rows x m, and their bounds


class _Rows(NamedTuple):
    """Rows of equal length. The coefficients and bounds broadcast against the columns."""

    columns: Indices  # rows x terms
    coefficients: Floats | float
    bounds: Floats | float

    def kept_by(self, schedule: Bools) -> "_Rows":
        """Return the rows that a schedule keeps."""
        coefficients = np.broadcast_to(self.coefficients, self.columns.shape)
        bounds = np.broadcast_to(self.bounds, len(self.columns))
        kept = (schedule.ravel()[self.columns] * coefficients).sum(1) <= bounds
        return _Rows(self.columns[kept], coefficients[kept], bounds[kept])


def compile_budget(budget: Budget, model: SensorSet, horizon: int, past: Past | None = None) -> Constraints:
    """Write out every rule for one horizon: the first, or one after `past`. A dormant rule adds nothing."""
    sources = [(rule.where, _rows(rule, model, horizon, past)) for rule in budget]
    if past is not None:
        sources.append(("the budget", _past_rows(past, model, horizon)))
    blocks, entries = [], 0
    for where, source in sources:
        for block in source:
            blocks.append(block)
            entries += block.columns.size
            if entries > MAX_CONSTRAINT_ENTRIES:
                raise InputError(f"{where} takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    return _assemble(blocks, horizon * model.m)


def _rows(rule: Rule, model: SensorSet, horizon: int, past: Past | None) -> Iterator[_Rows]:
    groups = rule.groups(model.names)
    if not groups:
        return
    sensors = np.array(groups)  # groups x members
    columns = _columns(sensors, model, horizon)
    match rule:
        case PerStep() | Select():
            yield _windows(columns, 1, 1.0, rule.count)
        case Energy() if past is None:
            window = min(rule.window or horizon, horizon)
            yield _windows(columns, window, np.tile(model.energy[sensors], window), rule.energy)
        case Battery() if past is None:
            share = rule.charge * min(1, horizon / rule.steps)
            yield _windows(columns, horizon, np.tile(model.energy[sensors], horizon), share)
        case Active(on=False):
            yield _windows(columns.reshape(horizon, -1, 1), 1, 1.0, 0)
        case Linear():
            H = np.array(rule.H)
            if H.shape[1] != columns.size:
                raise InputError(
                    f"{rule.where}.H has {H.shape[1]} columns,"
                    f" but {model.m} sensors over {horizon} steps need {columns.size}"
                )
            yield _Rows(np.broadcast_to(columns.ravel(), H.shape), H, np.array(rule.b))
    for rows in _demands(rule, columns.reshape(horizon, -1, 1), past):
        yield rows if past is None else rows.kept_by(past.witness)


def _demands(rule: Rule, alone: Indices, past: Past | None) -> Iterator[_Rows]:
    """Yield the rows that can force a sensor on. `alone` holds each sensor's columns as a group of its own."""
    sensors, steps = alone[0, :, 0], np.arange(len(alone))[:, None]
    match rule:
        case Select():
            hold = past.hold if past else 0
            for block in (alone[:hold], alone[hold:]):
                yield _windows(block, 2, np.array([1.0, -1.0]), 0)
                yield _windows(block, 2, np.array([-1.0, 1.0]), 0)
            if past and hold:
                yield _windows(alone[:1, past.on_for[sensors] > 0], 1, -1.0, -1)
        case Active(on=True):
            yield _windows(alone, 1, -1.0, -1)
        case MaxOff():
            yield _windows(alone, rule.steps + 1, -1.0, -1)
            if past:
                deadline = (rule.steps - past.off_for[sensors]).clip(0)
                due = deadline < min(rule.steps, len(alone))
                yield _Rows(alone[:, due, 0].T, -(steps <= deadline[due]).T.astype(float), -1)
        case MinOn():
            on_for = past.on_for[sensors] if past else np.zeros(len(sensors), np.intp)
            yield from _runs(alone[:, :, 0], rule.steps, on_for > 0)
            if past:
                yield _Rows(alone[(on_for > 0) & (steps < rule.steps - on_for)], -1.0, -1)


def _past_rows(past: Past, model: SensorSet, horizon: int) -> Iterator[_Rows]:
    for sensors, window, room, later, spare in past.allowances:
        columns, energy, window = _columns(sensors, model, horizon), model.energy[sensors], min(window, horizon)
        yield _windows(columns, window, np.tile(energy, window), room[window - 1 : horizon].ravel())
        for k in range(window - 1):  # windows that reach into the past, where the next one does not imply them
            tight = room[k] < np.minimum(room[k + 1], (k + 1) * energy.sum(1))
            if tight.any():
                yield _windows(columns[: k + 1, tight], k + 1, np.tile(energy[tight], k + 1), room[k, tight])
        if later is not None and (tight := later < np.minimum(room[window - 1], (window - 1) * energy.sum(1))).any():
            yield _windows(columns[1:window, tight], window - 1, np.tile(energy[tight], window - 1), later[tight])
        for k in range(horizon if spare is not None else 0):
            if spare is not None and (tight := spare[k] < (horizon - k) * energy.sum(1)).any():
                yield _windows(columns[k:, tight], horizon - k, np.tile(energy[tight], horizon - k), spare[k, tight])
    yield _Rows(np.flatnonzero(past.barred)[:, None], 1.0, 0)
    if past.first_step is not None:
        H, b = past.first_step
        yield _Rows(np.broadcast_to(np.arange(model.m), H.shape), H, b)


def _columns(sensors: Indices, model: SensorSet, horizon: int) -> Indices:
    """Return the columns of H for groups x members, as steps x groups x members."""
    return model.m * np.arange(horizon)[:, None, None] + sensors


def _windows(columns: Indices, window: int, coefficients: Floats | float, bounds: Floats | float) -> _Rows:
    """Return a row for each run of `window` steps and each group. Coefficients broadcast to groups x terms."""
    steps, groups, members = columns.shape
    starts = max(0, steps - window + 1)
    if starts * groups * members * window > MAX_CONSTRAINT_ENTRIES:
        raise InputError(f"a window of {window} steps takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    if not starts * groups:
        return _Rows(np.empty((0, 1), np.intp), 0.0, 0.0)
    runs = columns[np.arange(starts)[:, None] + np.arange(window)].transpose(0, 2, 1, 3).reshape(starts, groups, -1)
    terms = runs.shape[2]
    return _Rows(runs.reshape(-1, terms), np.broadcast_to(coefficients, runs.shape).reshape(-1, terms), bounds)


def _runs(columns: Indices, length: int, running: Bools) -> Iterator[_Rows]:
    """A sensor that starts at step k is on `later` steps on: gamma_k - gamma_(k-1) - gamma_(k+later) <= 0."""
    for later in range(1, min(length, len(columns))):
        yield _Rows(np.stack([columns[0], columns[later]], -1)[~running], np.array([1.0, -1.0]), 0)
        triples = np.stack([columns[1:-later], columns[: -later - 1], columns[later + 1 :]], -1)
        yield _Rows(triples.reshape(-1, 3), np.array([1.0, -1.0, -1.0]), 0)


def _assemble(blocks: list[_Rows], width: int) -> Constraints:
    if not blocks:
        return Constraints(csr_array((0, width)), np.empty(0))
    lengths = np.concatenate([np.full(len(block.columns), block.columns.shape[1]) for block in blocks])
    data = np.concatenate([np.broadcast_to(block.coefficients, block.columns.shape).ravel() for block in blocks])
    indices = np.concatenate([block.columns.ravel() for block in blocks])
    H = csr_array((data, indices, np.concatenate([[0], lengths.cumsum()])), shape=(len(lengths), width))
    H.eliminate_zeros()
    b = np.concatenate([np.broadcast_to(block.bounds, len(block.columns)) for block in blocks], dtype=float)
    return Constraints(H, b)
