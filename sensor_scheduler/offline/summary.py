"""A run in a few figures, from its step records."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.online.record import StepRecord


@dataclass(frozen=True)
class Summary:
    """Figures that a run does not have are None."""

    policy: str | None  # a log from the node does not say
    steps: int
    rmse: float | None
    predicted_rmse: float | None  # what the filter's covariance says that `rmse` should be
    mean_trace: float  # of the posterior covariance
    mean_cost: float | None  # the same, weighted as a custom or lqg objective says
    sensors_per_step: float
    energy_per_step: float | None
    solve_time: float | None  # the median, in seconds
    gap: float | None  # the median that was certified
    statuses: dict[str, int]  # how many steps' plans had each
    conflicts: tuple[str, ...]  # the demands that were given up to keep the limits
    warnings: tuple[str, ...] = ()  # from the loop's diagnostics


def figure(record: StepRecord, key: str) -> float:
    """Return one of a record's further numbers, or NaN where it has none."""
    value = record.extra.get(key)
    return float(value) if isinstance(value, (int, float)) and abs(value) < 1e150 else math.nan


class Tally:
    """Sums records as they come, so that a long run need not keep them."""

    def __init__(self, records: Iterable[StepRecord] = ()) -> None:
        self._policy: str | None = None
        self._statuses: Counter[str] = Counter()
        self._compared = self._squares = self._variances = self._trace = self._cost = self._active = self._energy = 0.0
        self._conflicts: dict[str, None] = {}
        self._solve_times, self._gaps = array("d"), array("d")
        for record in records:
            self.add(record)

    def add(self, record: StepRecord) -> None:
        """Count one step."""
        if isinstance(policy := record.extra.get("policy"), str):
            self._policy = policy
        self._statuses[record.status] += 1
        self._conflicts |= dict.fromkeys(record.conflicts)
        self._trace += float(record.variance.sum())
        self._cost += figure(record, "cost")
        self._active += len(record.active)
        self._energy += math.nan if record.spent is None else record.spent
        if (compared := figure(record, "compared")) > 0:
            self._compared += compared
            self._squares += compared * figure(record, "error") ** 2
            self._variances += compared * figure(record, "predicted_error") ** 2
        if record.solve_time is not None:
            self._solve_times.append(record.solve_time)
        if record.gap is not None and record.solver != "greedy":  # which proves nothing
            self._gaps.append(record.gap)

    @property
    def steps(self) -> int:
        """How many have been counted."""
        return sum(self._statuses.values())

    def summary(self) -> Summary:
        """Return the figures of the steps so far, of which there must be one."""
        steps = self.steps
        return Summary(
            policy=self._policy,
            steps=steps,
            rmse=_finite(math.sqrt(self._squares / self._compared)) if self._compared else None,
            predicted_rmse=_finite(math.sqrt(self._variances / self._compared)) if self._compared else None,
            mean_trace=self._trace / steps,
            mean_cost=_finite(self._cost / steps),
            sensors_per_step=self._active / steps,
            energy_per_step=_finite(self._energy / steps),
            solve_time=float(np.median(self._solve_times)) if self._solve_times else None,
            gap=float(np.median(self._gaps)) if self._gaps else None,
            statuses=dict(self._statuses),
            conflicts=tuple(self._conflicts),
        )


def columns(summaries: Sequence[Summary]) -> dict[str, list[str]]:
    """Return each figure's heading and its text for each run, leaving out the figures that no run has."""
    figures: dict[str, tuple[Callable[[Summary], float | None], str]] = {
        "RMSE": (lambda run: run.rmse, "#.4g"),
        "predicted": (lambda run: run.predicted_rmse, "#.4g"),
        "mean trace": (lambda run: run.mean_trace, "#.4g"),
        "mean cost": (lambda run: run.mean_cost, "#.4g"),
        "sensors": (lambda run: run.sensors_per_step, ".2f"),
        "energy": (lambda run: run.energy_per_step, ".3g"),
        "solve ms": (lambda run: run.solve_time and 1e3 * run.solve_time, ".1f"),
        "gap": (lambda run: run.gap, ".1%"),
    }
    texts = {heading: [_cell(of(run), style) for run in summaries] for heading, (of, style) in figures.items()}
    return {heading: cells for heading, cells in texts.items() if set(cells) != {"-"}}


def _cell(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.5 <= value < 1e9 else format(value, style)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
