"""A run in a few figures, from its step records."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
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
        self._compared = self._squares = self._variances = self._trace = self._active = self._energy = 0.0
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
            sensors_per_step=self._active / steps,
            energy_per_step=_finite(self._energy / steps),
            solve_time=float(np.median(self._solve_times)) if self._solve_times else None,
            gap=float(np.median(self._gaps)) if self._gaps else None,
            statuses=dict(self._statuses),
            conflicts=tuple(self._conflicts),
        )


HEADINGS = ("RMSE", "predicted", "mean trace", "sensors", "energy", "solve ms", "gap")


def cells(summary: Summary) -> list[str]:
    """Return the figures as text, under HEADINGS."""
    milliseconds = None if summary.solve_time is None else 1e3 * summary.solve_time
    figures = (
        (summary.rmse, "#.4g"),
        (summary.predicted_rmse, "#.4g"),
        (summary.mean_trace, "#.4g"),
        (summary.sensors_per_step, ".2f"),
        (summary.energy_per_step, ".3g"),
        (milliseconds, ".1f"),
        (summary.gap, ".1%"),
    )
    return [_cell(value, style) for value, style in figures]


def _cell(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.5 <= value < 1e9 else format(value, style)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
