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
from sensor_scheduler.problem.model import Model


@dataclass(frozen=True, eq=False)
class Constraints:
    """H gamma <= b over one horizon."""

    H: csr_array  # rows x (horizon * m), with no stored zeros
    b: Floats

    @cached_property
    def ceiling(self) -> Floats:
        """The bound b plus room for rounding, so that three times 0.1 fits in 0.3. Every solver judges by this."""
        ceiling: Floats = self.b + 1e-13 * (abs(self.H) @ np.ones(self.H.shape[1]) + np.abs(self.b))
        return ceiling

    def allows(self, schedule: Bools) -> bool:
        """Say whether a horizon x m schedule keeps every row."""
        return bool((self.H @ schedule.ravel().astype(float) <= self.ceiling).all())


class _Rows(NamedTuple):
    """Rows of equal length. The coefficients and bounds broadcast against the columns."""

    columns: Indices  # rows x terms
    coefficients: Floats | float
    bounds: Floats | float


def compile_budget(budget: Budget, model: Model, horizon: int) -> Constraints:
    """Write out every rule for one horizon. A rule that matches no sensor adds nothing."""
    blocks, entries = [], 0
    for rule in budget:
        for block in _rows(rule, model, horizon):
            blocks.append(block)
            entries += block.columns.size
            if entries > MAX_CONSTRAINT_ENTRIES:
                raise InputError(f"{rule.where} takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    return _assemble(blocks, horizon * model.m)


def _rows(rule: Rule, model: Model, horizon: int) -> Iterator[_Rows]:
    groups = rule.groups(model.names)
    if not groups:
        return
    sensors = np.array(groups)  # groups x members
    columns = model.m * np.arange(horizon)[:, None, None] + sensors  # steps x groups x members
    alone = columns.reshape(horizon, -1, 1)  # each sensor as a group of its own
    match rule:
        case PerStep():
            yield _windows(columns, 1, 1.0, rule.count)
        case Select():
            yield _windows(columns, 1, 1.0, rule.count)
            yield _windows(alone, 2, np.array([1.0, -1.0]), 0)
            yield _windows(alone, 2, np.array([-1.0, 1.0]), 0)
        case Energy():
            window = min(rule.window or horizon, horizon)
            yield _windows(columns, window, np.tile(model.energy[sensors], window), rule.energy)
        case Battery():
            share = rule.charge * min(1, horizon / rule.steps)
            yield _windows(columns, horizon, np.tile(model.energy[sensors], horizon), share)
        case Active():
            yield _windows(alone, 1, -1.0, -1) if rule.on else _windows(alone, 1, 1.0, 0)
        case MaxOff():
            yield _windows(alone, rule.steps + 1, -1.0, -1)
        case MinOn():
            yield from _runs(alone[:, :, 0], rule.steps)
        case Linear():
            H = np.array(rule.H)
            if H.shape[1] != columns.size:
                raise InputError(
                    f"{rule.where}.H has {H.shape[1]} columns, "
                    f"but {model.m} sensors over {horizon} steps need {columns.size}"
                )
            yield _Rows(np.broadcast_to(columns.ravel(), H.shape), H, np.array(rule.b))


def _windows(columns: Indices, window: int, coefficients: Floats | float, bound: float) -> _Rows:
    """Return a row for each group and each run of `window` steps. Coefficients broadcast to groups x terms."""
    steps, groups, members = columns.shape
    starts = max(0, steps - window + 1)
    window = min(window, steps)
    if starts * groups * members * window > MAX_CONSTRAINT_ENTRIES:
        raise InputError(f"a window of {window} steps takes H over the limit of {MAX_CONSTRAINT_ENTRIES:,} entries")
    if not starts:
        return _Rows(np.empty((0, 1), np.intp), 0.0, 0.0)
    runs = columns[np.arange(starts)[:, None] + np.arange(window)].transpose(0, 2, 1, 3).reshape(starts, groups, -1)
    terms = runs.shape[2]
    return _Rows(runs.reshape(-1, terms), np.broadcast_to(coefficients, runs.shape).reshape(-1, terms), bound)


def _runs(columns: Indices, length: int) -> Iterator[_Rows]:
    """A sensor that starts at step k is on `later` steps on: gamma_k - gamma_(k-1) - gamma_(k+later) <= 0."""
    for later in range(1, min(length, len(columns))):
        yield _Rows(np.stack([columns[0], columns[later]], -1), np.array([1.0, -1.0]), 0)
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
