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


class Allowances(NamedTuple):
    """For each i, group[i] may use at most bound[i] over the steps from first[i] to before end[i]."""

    cost: csr_array  # of one activation, groups x sensors
    group: Indices
    first: Indices
    end: Indices
    bound: Floats

    @classmethod
    def at_step(cls, cost: csr_array, step: int, bound: Floats) -> "Allowances":
        """Return one for each row of `cost`, on a single step."""
        steps = np.full(len(bound), step)
        return cls(cost, np.arange(len(bound)), steps, steps + 1, bound)


@dataclass(frozen=True, eq=False)
class Past:
    """What the masks already published leave for the next horizon."""

    on_for: Indices  # the steps in a row that each sensor has been on
    off_for: Indices
    hold: int  # the steps until `select` chooses anew; 0 is now
    allowances: tuple[Allowances, ...]  # in place of every limit but the rows of H
    barred: Bools  # horizon x m
    witness: Bools  # a schedule within every limit; a demand that it does not meet is given up, so limits win


class _Flat(NamedTuple):
    """Rows of any length, laid end to end."""

    lengths: Indices
    columns: Indices
    coefficients: Floats
    bounds: Floats


class _Rows(NamedTuple):
    """Rows of equal length. The coefficients and bounds broadcast against the columns."""

    columns: Indices  # rows x terms
    coefficients: Floats | float
    bounds: Floats | float

    def flat(self) -> _Flat:
        """Return the rows in full."""
        coefficients, bounds = np.empty(self.columns.shape), np.empty(len(self.columns))
        coefficients[:], bounds[:] = self.coefficients, self.bounds
        return _Flat(np.full(len(bounds), self.columns.shape[1]), self.columns.ravel(), coefficients.ravel(), bounds)

    def kept_by(self, schedule: Bools) -> "_Rows":
        """Return the rows that a schedule keeps."""
        coefficients = np.broadcast_to(self.coefficients, self.columns.shape)
        bounds = np.broadcast_to(self.bounds, len(self.columns))
        kept = (schedule.ravel()[self.columns] * coefficients).sum(1) <= bounds
        return _Rows(self.columns[kept], coefficients[kept], bounds[kept])


def compile_budget(budget: Budget, model: SensorSet, horizon: int, past: Past | None = None) -> Constraints:
    """Write out every rule for one horizon: the first, or one after `past`. A dormant rule adds nothing."""
    sources = [(rule.where, _rows(rule, model, horizon, past)) for rule in budget]
    blocks, entries = [], 0
    for where, source in sources:
        for block in source:
            blocks.append(block.flat())
            entries += block.columns.size
            if entries > MAX_CONSTRAINT_ENTRIES:
                raise InputError(f"{where} takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    if past is not None:
        blocks += [_written_out(allowances) for allowances in past.allowances]
        blocks.append(_Rows(np.flatnonzero(past.barred)[:, None], 1.0, 0).flat())
    return _assemble(blocks, horizon * model.m)


def _rows(rule: Rule, model: SensorSet, horizon: int, past: Past | None) -> Iterator[_Rows]:
    groups = rule.groups(model.names)
    if not groups:
        return
    sensors = np.array(groups)  # groups x members
    columns = _columns(sensors, model, horizon)
    match rule:
        case PerStep() | Select() if past is None:
            yield _windows(columns, 1, 1.0, rule.count)
        case Energy() if past is None:
            window = min(rule.window or horizon, horizon)
            yield _windows(columns, window, np.tile(model.energy[sensors], window), rule.energy)
        case Battery() if past is None:
            share = rule.charge * min(1, horizon / rule.steps)
            yield _windows(columns, horizon, np.tile(model.energy[sensors], horizon), share)
        case Active(on=False) if past is None:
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


def _written_out(allowances: Allowances) -> _Flat:
    cost, group, first, end, bound = allowances
    steps, members = end - first, cost.indptr[group + 1] - cost.indptr[group]
    if steps @ members > MAX_CONSTRAINT_ENTRIES:
        raise InputError(f"the budget takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    entries = _ranges(cost.indptr[group].repeat(steps), members.repeat(steps))
    columns = cost.indices[entries] + cost.shape[1] * _ranges(first, steps).repeat(members.repeat(steps))
    return _Flat(steps * members, columns, cost.data[entries], bound)


def _ranges(starts: Indices, lengths: Indices) -> Indices:
    """Return so many numbers counted up from each start, end to end."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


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


def _assemble(blocks: list[_Flat], width: int) -> Constraints:
    if not blocks:
        return Constraints(csr_array((0, width)), np.empty(0))
    lengths, columns, coefficients, b = map(np.concatenate, zip(*blocks, strict=True))
    H = csr_array((coefficients, columns, np.concatenate([[0], lengths.cumsum()])), shape=(len(lengths), width))
    H.eliminate_zeros()
    return Constraints(H, b)
