"""How wrong each step of a run was. The figures go into its record's `extra`, and so into the log."""

import math
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.team_recording import TeamRecording
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.storage.log_context import planar_states
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.objective import Custom, Lqg, Relative
from sensor_scheduler.problem.robots.arrays import values_at
from sensor_scheduler.problem.robots.geometry import wrap
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import Scenario
from sensor_scheduler.problem.system import System

Scores = dict[str, Any]


class StateScorer:
    """Scores against the true state: all of a matrix model's, and the positions of robots."""

    def __init__(self, model: System) -> None:
        self._model = model
        self._positions = np.array([*planar_states(model.states or ()).values()], np.intp)

    def score(self, record: StepRecord, truth: Floats) -> Scores:
        """Score a step, given the true state."""
        if isinstance(team := self._model, Team):
            return position_scores(team, record, values_at(truth, team.body_states[:, :3]))
        errors = record.estimate - truth
        scores = _scores(np.where(self._model.wrapped, wrap(errors), errors) ** 2, record.variance)
        return scores | {"truth": truth[self._positions]} if len(self._positions) else scores


class ReadingScorer:
    """Scores C x + offset against every reading of a step, beside what holding each last reading would give.

    A schedule that leans on the model may never read some sensors, which would be unfair to holding. So holding
    reads the sensors in turn, as many in each step as the run did.
    """

    def __init__(self, model: Model, *, relative: bool = False) -> None:
        self._model, (_, _, C, V) = model, model.stage(0)
        self._held, self._turn = C @ model.x0 + model.offset, 0
        self._spread = ((C @ model.P0) * C).sum(1) + np.diag(V) if relative else None

    def score(self, record: StepRecord, k: int, readings: Floats) -> Scores:
        """Score the step at place k of the model's series, given all its readings, with NaN where absent."""
        model, present, (_, _, C, V) = self._model, np.isfinite(readings), self._model.stage(k)
        variances = ((C @ np.asarray(record.covariance)) * C).sum(1) + np.diag(V)
        # A reading that was fused has pulled the estimate towards itself: its residual's variance is V - C P C'.
        fused = np.isin(model.names, record.fused)[model.owner]
        variances[fused] = np.maximum(2 * np.diag(V) - variances, 0)[fused]

        read = present & ((model.owner - self._turn) % model.m < len(record.active))
        self._held, self._turn = np.where(read, readings, self._held), (self._turn + len(record.active)) % model.m
        errors = np.array([C @ record.estimate + model.offset, self._held]) - readings
        angles = model.periods > 0
        errors[:, angles] = wrap(errors[:, angles], model.periods[angles])
        ours, held = errors[:, present] ** 2
        scores = _scores(ours, variances[present]) | {"hold_error": _root_mean(held)}
        if self._spread is not None:
            spread = self._spread[present]
            scores |= {"relative_error": _root_mean(ours / spread), "relative_hold_error": _root_mean(held / spread)}
        return scores


def position_scores(team: Team, record: StepRecord, truth: Floats | None) -> Scores:
    """Score each robot's distance from its true position, robots x (x, y, z), with NaN where that is unknown.

    With no truth at all, only the predicted error is given.
    """
    axes = team.body_states[:, :3]
    variances = values_at(record.variance, axes)
    if truth is None:
        return _scores(np.full(len(axes), np.nan), variances.sum(1))
    counted, known = (axes >= 0) & np.isfinite(truth), np.isfinite(truth[:, :2]).all(1)
    squares = np.where(counted, (values_at(record.estimate, axes) - truth) ** 2, 0)
    return _scores(squares.sum(1)[known], (counted * variances).sum(1)[known]) | {"truth": truth[:, :2]}


def true_positions(team: Team, recording: TeamRecording, times: Floats) -> Floats:
    """Return times x robots x (x, y, z), with NaN where a recording does not say."""
    places = np.full((len(times), len(team.robots), 3), np.nan)
    for r, robot in enumerate(team.robots):
        if robot.name in recording.truth:
            places[:, r] = recording.truth[robot.name].at(times)[:, :3]
    return places


def step_weight(scenario: Scenario) -> Floats | None:
    """Return the Q for which trace(Q P Q') scores one step, or its diagonal; None where no weight is stated."""
    if not isinstance(scenario.objective, (Custom, Lqg, Relative)):
        return None
    roots = scenario.objective.roots(scenario.model, scenario.horizon)
    # The regulator's first weight looks furthest ahead, so it is the nearest to the steady one.
    if isinstance(scenario.objective, Custom) and len(scenario.objective.Q) > 1:
        return np.asarray(np.vstack(roots) / np.sqrt(len(roots)))
    return roots[0]


def cost(Q: Floats, record: StepRecord) -> float:
    """Return trace(Q P Q') after a step."""
    return float(Q**2 @ record.variance if Q.ndim == 1 else np.vdot(Q @ np.asarray(record.covariance), Q))


def _scores(squares: Floats, variances: Floats) -> Scores:
    """Return the root mean square of some errors, what the filter expected it to be, and how many there are."""
    return {"error": _root_mean(squares), "predicted_error": _root_mean(variances), "compared": len(squares)}


def _root_mean(squares: Floats) -> float | None:
    return math.sqrt(abs(squares.mean())) if len(squares) else None
