"""A run in a few figures, from its step records."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sensor_scheduler.offline.log_header import Header, has_header
from sensor_scheduler.online.record import StepRecord

_ERRORS = ("error", "predicted_error", "hold_error", "relative_error", "relative_hold_error")  # keys of a record
_ROUNDING = 1e-6  # the share by which a deviation may pass its limit


@dataclass(frozen=True)
class Breach:
    """An entry of `least_energy` that was over its limit."""

    name: str
    within: float
    steps: int
    last_step: int
    worst: float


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
    hold_rmse: float | None = None  # in a replay, of holding each sensor's last reading
    relative_rmse: float | None = None  # with each reading's error divided by its own spread
    relative_hold_rmse: float | None = None
    limits_kept: float | None = None  # the share of steps after which every entry of `least_energy` held
    breaches: tuple[Breach, ...] = ()
    yields: dict[str, float] = field(default_factory=dict)  # readings per paid slot, of each sensor that had one


def figure(record: StepRecord, key: str) -> float:
    """Return one of a record's further numbers, or NaN where it has none."""
    value = record.extra.get(key)
    return float(value) if isinstance(value, (int, float)) and abs(value) < 1e150 else math.nan


class Tally:
    """Sums records as they come, so that a long run need not keep them."""

    def __init__(self, records: Iterable[StepRecord] = ()) -> None:
        self._policy: str | None = None
        self._statuses: Counter[str] = Counter()
        self._compared = self._trace = self._cost = self._active = self._energy = 0.0
        self._squares = dict.fromkeys(_ERRORS, 0.0)
        self._header: Header | None = None
        self._limited = self._kept = 0
        self._breaches: dict[tuple[str, float], Breach] = {}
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
            for key in _ERRORS:
                self._squares[key] += compared * figure(record, key) ** 2
        if has_header(record):
            self._header = Header.of(record)
        if self._header and self._header.keep:
            self._judge(record, self._header)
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
        rms = {key: _finite(math.sqrt(total / (self._compared or math.nan))) for key, total in self._squares.items()}
        return Summary(
            policy=self._policy,
            steps=steps,
            rmse=rms["error"],
            predicted_rmse=rms["predicted_error"],
            mean_trace=self._trace / steps,
            mean_cost=_finite(self._cost / steps),
            sensors_per_step=self._active / steps,
            energy_per_step=_finite(self._energy / steps),
            solve_time=float(np.median(self._solve_times)) if self._solve_times else None,
            gap=float(np.median(self._gaps)) if self._gaps else None,
            statuses=dict(self._statuses),
            conflicts=tuple(self._conflicts),
            hold_rmse=rms["hold_error"],
            relative_rmse=rms["relative_error"],
            relative_hold_rmse=rms["relative_hold_error"],
            limits_kept=self._kept / self._limited if self._limited else None,
            breaches=tuple(sorted(self._breaches.values(), key=lambda breach: -breach.steps)),
        )

    def _judge(self, record: StepRecord, header: Header) -> None:
        kept = True
        for (name, within, _), deviation in zip(header.keep, header.deviations(record).tolist(), strict=True):
            if not deviation <= within * (1 + _ROUNDING):
                kept, before = False, self._breaches.get((name, within), Breach(name, within, 0, 0, 0.0))
                worst = max(before.worst, deviation)
                self._breaches[name, within] = Breach(name, within, before.steps + 1, record.step, worst)
        self._limited += 1
        self._kept += kept


class Column(NamedTuple):
    """One figure in a table of runs."""

    of: Callable[[Summary], float | None]
    style: str
    meaning: str


COLUMNS = {
    "RMSE": Column(
        lambda run: run.rmse,
        "#.4g",
        "For robots, the distance from the true position, in metres. For matrices, the error against the true state"
        " in a simulation, and against every reading in a replay.",
    ),
    "predicted": Column(
        lambda run: run.predicted_rmse,
        "#.4g",
        "What the filter expected that error to be. If the two differ much, the model does not fit.",
    ),
    "hold last": Column(
        lambda run: run.hold_rmse,
        "#.4g",
        "The RMSE with no model: as many sensors read in turn, and each one's last reading held.",
    ),
    "relative": Column(lambda run: run.relative_rmse, "#.3g", "The RMSE with each reading in units of its own spread."),
    "rel. hold": Column(lambda run: run.relative_hold_rmse, "#.3g", "The same, for holding the last reading."),
    "mean trace": Column(lambda run: run.mean_trace, "#.4g", "The summed variance of all states, after a step."),
    "mean cost": Column(lambda run: run.mean_cost, "#.4g", "The same, weighted as the objective says."),
    "kept": Column(
        lambda run: run.limits_kept and math.floor(1000 * run.limits_kept) / 1000,  # never rounded up to all
        ".1%",
        "The share of steps after which every stated accuracy held.",
    ),
    "sensors": Column(lambda run: run.sensors_per_step, ".2f", "How many were on in a step, on average."),
    "energy": Column(lambda run: run.energy_per_step, ".3g", "What a step spent, on average."),
    "solve ms": Column(lambda run: run.solve_time and 1e3 * run.solve_time, ".1f", "The median time of a plan."),
    "gap": Column(
        lambda run: run.gap, ".1%", "The median share by which a plan was proved to be, at most, above the best one."
    ),
}


def columns(summaries: Sequence[Summary]) -> dict[str, list[str]]:
    """Return each figure's heading and its text for each run, leaving out the figures that no run has."""
    texts = {heading: [cell(of(run), style) for run in summaries] for heading, (of, style, _) in COLUMNS.items()}
    return {heading: cells for heading, cells in texts.items() if set(cells) != {"-"}}


def cell(value: float | None, style: str) -> str:
    """Write one figure for a table."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.5 <= value < 1e9 else format(value, style)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
