"""The node's loop without ROS: run a policy over simulated or recorded readings, and score it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sensor_scheduler import blas_threads
from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.plant import Plant
from sensor_scheduler.offline.summary import Summary, Tally
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.objective import Custom, Lqg
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.problem.scenario import Scenario
from sensor_scheduler.solvers.dispatch import solve

Listener = Callable[[StepRecord], None]

_STATUS_EVERY = 25  # steps


@dataclass(frozen=True, eq=False)
class Playback:
    """Given readings, played like a plant that no input moves."""

    readings: Floats  # steps x the model's rows, NaN where absent
    truth: Floats | None = None  # steps x n
    start: float | None = None  # the first step's stamp; by default the model's, or else 0


def settings_for(scenario: Scenario, settings: Settings) -> Settings:
    """Take the period, horizon and objective from the scenario."""
    period = scenario.model.dt or settings.period
    return replace(settings, period=period, horizon=scenario.horizon, objective=scenario.objective)


def check(scenario: Scenario, settings: Settings) -> None:
    """Raise what would stop a run, or make it fall back on another solver or objective, before any log is opened."""
    scenario.objective.weights(scenario.model, scenario.horizon)
    with Loop(settings_for(scenario, settings)) as loop:
        loop.documents.set_model(scenario.model)
        loop.documents.set_budget(scenario.budget)
    if settings.policy == "optimal" and settings.solver not in ("native", "greedy"):
        solve(Problem.from_scenario(scenario), settings.solver, settings.solve_seconds)


def is_unstable(model: Model) -> bool:
    """Say whether the state grows exponentially. The margin allows for rounding in a chain of integrators."""
    return bool(np.abs(np.linalg.eigvals(model.A[-1])).max() > 1.0001)


def replay(scenario: Scenario, playback: Playback, settings: Settings, listener: Listener | None = None) -> Summary:
    """Run over given readings. The error is the state's where there is truth, and else that of every reading."""

    def records(loop: Loop) -> Iterator[StepRecord]:
        model, period = scenario.model, loop.documents.settings.period
        start = (model.stamp or 0.0) if playback.start is None else playback.start
        ahead = 0 if model.stamp is None else round((start - model.stamp) / period)
        for k, readings in enumerate(playback.readings):
            record = _step(loop, start + k * period, readings)
            if playback.truth is not None:
                yield _scored(record, record.estimate - playback.truth[k], record.variance)
                continue
            assert record.covariance is not None
            present, stage = np.isfinite(readings), model.stage(max(0, k + ahead))
            errors = stage.C @ record.estimate + model.offset - readings
            variances = ((stage.C @ record.covariance) * stage.C).sum(1) + np.diag(stage.V)
            # A reading that was fused has pulled the estimate towards itself: its residual's variance is V - C P C'.
            fused = np.isin(model.names, record.fused)[model.owner]
            variances[fused] = np.maximum(2 * np.diag(stage.V) - variances, 0)[fused]
            yield _scored(record, errors[present], variances[present])

    return _run(scenario, settings, records, listener)


def simulate(scenario: Scenario, steps: int, settings: Settings, listener: Listener | None = None) -> Summary:
    """Run over simulated truth, seeded by the settings. The error is the state's.

    An unstable plant would soon outgrow floating point, so an ideal controller cancels its estimated motion. The
    estimation error does not depend on a known input.
    """
    held = is_unstable(scenario.model)
    if held:
        scenario = replace(scenario, model=replace(scenario.model, B=np.eye(scenario.model.n)))

    def records(loop: Loop) -> Iterator[StepRecord]:
        model = scenario.model
        plant = Plant(model, settings.seed)
        for k in range(steps):
            record = _step(loop, (model.stamp or 0.0) + k * loop.documents.settings.period, plant.read())
            yield _scored(record, record.estimate - plant.state, record.variance)
            u = -model.stage(k).A @ record.estimate if held else None
            if u is not None:
                loop.set_control(u)
            plant.advance(u)

    return _run(scenario, settings, records, listener)


def _run(
    scenario: Scenario, settings: Settings, records: Callable[[Loop], Iterator[StepRecord]], listener: Listener | None
) -> Summary:
    tally, checks, weight = Tally(), [], _weight(scenario)
    with blas_threads.limited(), np.errstate(all="ignore"), Loop(settings_for(scenario, settings)) as loop:
        loop.documents.set_model(scenario.model)
        loop.documents.set_budget(scenario.budget)
        for record in records(loop):
            record.extra["policy"] = settings.policy
            if weight is not None and record.covariance is not None:
                record.extra["cost"] = np.vdot(weight, record.covariance)
            if record.step == 0:
                record.extra["sensors"] = scenario.model.names
            tally.add(record)
            if listener:
                listener(record)
            if record.step % _STATUS_EVERY == 0:
                checks.append(_faults(loop))
        checks.append(_faults(loop))
    # A filter that is consistent still fails its own test now and then, so a warning must last to be passed on.
    seen = Counter(fault for faults in checks for fault in faults)
    lasting = [text for (level, text), times in seen.items() if level == Level.ERROR or 3 * times >= len(checks)]
    return replace(tally.summary(), warnings=tuple(lasting))


def _weight(scenario: Scenario) -> Floats | None:
    """Return the M by which trace(M P) scores one step of a run, or None where the plain trace does."""
    if not isinstance(scenario.objective, (Custom, Lqg)):
        return None
    weights = scenario.objective.weights(scenario.model, scenario.horizon)
    # The regulator's first weight looks furthest ahead, so it is the nearest to the steady one.
    return weights[0] if isinstance(scenario.objective, Lqg) else np.mean(weights, axis=0)


def _step(loop: Loop, stamp: float, readings: Floats) -> StepRecord:
    decision = loop.begin_step(stamp)
    # A sensor that is off sends nothing, not even a sign of life.
    loop.add_measurements(np.where(decision.mask[decision.model.owner], readings, np.nan))
    return loop.end_step()


def _scored(record: StepRecord, errors: Floats, variances: Floats) -> StepRecord:
    """Add the root mean square of the errors, what the filter expected it to be, and how many there are."""
    rms = [math.sqrt(abs(squares.mean())) if len(errors) else None for squares in (errors**2, variances)]
    return replace(record, extra={"error": rms[0], "predicted_error": rms[1], "compared": len(errors)})


def _faults(loop: Loop) -> list[tuple[Level, str]]:
    status = loop.status()
    reports = {"solver": status.solver, "filter": status.filter}
    if loop.documents.settings.policy != "all_on" and status.budget.level == Level.WARN:  # conflicts are in the records
        reports["budget"] = status.budget
    return [(found.level, f"{part}: {found.message}") for part, found in reports.items() if found.level > Level.OK]
