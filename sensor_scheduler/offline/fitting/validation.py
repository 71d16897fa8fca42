"""Choose the regularisation by how well a model estimates what it has not seen."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.fitting.dynamics import Regularisation, System, learn
from sensor_scheduler.offline.fitting.held_out import LARGE, estimate

LADDERS: dict[str, Sequence[Any]] = {
    "ridge": (0.003, 0.03, 0.2, 1.0, 5.0, 30.0, 300.0),
    "shrinkage": (0.01, 0.1, 0.3, 0.6, 0.85),
    "drift": (0.0, 0.03, 0.1, 0.3),
    "noise": (0.2, 1.0, 5.0),
    "momentum": (0, 3, 8),
}
PASSES = 2  # over the ladders; where the first moves nothing, the second costs nothing

_FOLDS = 3
_FOLD_STEPS = 400  # at most, to bound the time
_PREDICTED_CELLS = 24_000  # of a fold, for the same reason
_READ_SHARE = 0.1
_WORTH_A_MOVE = 0.002  # a smaller gain is likely to be luck

_Score = TypeVar("_Score")


@dataclass(frozen=True, eq=False)
class Prediction:
    """Root mean square errors over held-out readings, each from all earlier ones, in the recording's units."""

    model: float
    last_reading: float  # of repeating the column's last reading
    mean: float  # of always giving the column's mean


class Folds:
    """Blocks of steps, each held out in turn from a fit to the steps before and after it."""

    def __init__(self, values: Floats, filled: Sequence[Floats]) -> None:
        self._values, self._filled = values, filled
        self._scores: dict[Regularisation, float] = {}
        edges = np.linspace(0, len(values), _FOLDS + 1).astype(int)
        self._blocks = [slice(max(edges[k], edges[k + 1] - _FOLD_STEPS), edges[k + 1]) for k in range(_FOLDS)]
        # A scheduler reads few sensors, so that is the test. All candidates get the same ones.
        share = max(_READ_SHARE, min(0.5, 1 / values.shape[1]))
        self._read = np.isfinite(values) & (np.random.default_rng(0).random(values.shape) < share)

    def choose(self, advance: Callable[[], None]) -> Regularisation:
        """Walk each setting's ladder in turn while the error falls. `advance` is called after each ladder."""
        best = Regularisation()
        lowest = self._unread_error(best)
        for name, ladder in [*LADDERS.items()] * PASSES:
            start = ladder.index(getattr(best, name))
            for rungs in (ladder[start + 1 :], ladder[:start][::-1]):
                for rung in rungs:
                    candidate = replace(best, **{name: rung})
                    error = self._unread_error(candidate)
                    if not error < lowest * (1 - _WORTH_A_MOVE):
                        break
                    best, lowest = candidate, error
                if getattr(best, name) != ladder[start]:
                    break
            advance()
        return best

    def prediction(self, chosen: Regularisation, scale: Floats) -> Prediction:
        """Score one-step predictions, where the values are the recording's divided by `scale`."""

        def errors(system: System, block: slice) -> list[Floats]:
            values = self._values[block][: _PREDICTED_CELLS // len(scale)]
            present, last = np.isfinite(values), last_readings(values)
            guesses = (estimate(system, values, present).prior[1:], last[:-1], system.mean)
            scored = present[1:] & np.isfinite(last[:-1])
            return [((guess - values[1:]) * scale)[scored] for guess in guesses]

        pooled = np.hstack(self._each_fold(chosen, errors))
        return Prediction(*(float(np.sqrt(np.mean(row**2))) if row.size else np.nan for row in pooled))

    def overconfidence(self, chosen: Regularisation) -> float:
        """Return by what factor held-out squared errors exceed the variances that the model claims for them."""
        squares, variances = np.sum(self._each_fold(chosen, partial(self._unread, variances=True)), axis=0)
        return float(np.clip(squares / variances, 0.25, 10)) if variances > 0 else 1.0

    def _unread_error(self, candidate: Regularisation) -> float:
        if candidate not in self._scores:
            self._scores[candidate] = math.sqrt(sum(squares for squares, _ in self._each_fold(candidate, self._unread)))
        return self._scores[candidate]

    def _unread(self, system: System, block: slice, *, variances: bool = False) -> tuple[float, float]:
        """Sum the squared errors, and the claimed variances, of the readings that the filter is not given."""
        values, read = self._values[block], self._read[block]
        estimates, scored = estimate(system, values, read, variances=variances), np.isfinite(values) & ~read
        return ((estimates.posterior - values)[scored] ** 2).sum(), estimates.variance[scored].sum()

    def _each_fold(self, candidate: Regularisation, score: Callable[[System, slice], _Score]) -> list[_Score]:
        def fold(block: slice) -> _Score:
            spans = [span for copy in self._filled for span in (copy[: block.start], copy[block.stop :]) if len(span)]
            return score(learn(spans, candidate, len(self._values) - (block.stop - block.start)), block)

        if self._values.shape[1] < LARGE:
            return list(map(fold, self._blocks))
        with ThreadPoolExecutor(_FOLDS) as pool:
            return list(pool.map(fold, self._blocks))


def last_readings(values: Floats) -> Floats:
    """Fill each gap of steps x columns values with the column's last reading, where it has had one."""
    latest = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, latest, 0)
