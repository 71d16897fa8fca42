"""The loop's filtering side: steps, readings and inputs go in, and beliefs and sensor health come out."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.carry_over import SavedBelief, carry
from sensor_scheduler.online.filtering.epoch import Belief, Epoch, Fusion
from sensor_scheduler.online.filtering.fixed_lag import FixedLagFilter
from sensor_scheduler.online.filtering.team_filter import TeamBelief
from sensor_scheduler.online.sensors.health import RECENT_STEPS, Health
from sensor_scheduler.online.sensors.reading_router import ReadingRouter, as_numbers
from sensor_scheduler.online.sensors.team_inputs import TeamInputs
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Finding, Level, Report, listing
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.linearisation import in_view
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System

MAX_LAG_STEPS = 1_000
_MAX_LAG_BYTES = 256 * 2**20  # of covariances kept for rewinding
_ROBOTS_GATE = 4.0  # standard deviations


class Estimator:
    """Holds the recent steps. Nothing is worked out until it is asked for, so starting a step is cheap."""

    def __init__(self) -> None:
        self.health, self.filter = Health(), FixedLagFilter()
        self.router = ReadingRouter(self.filter, self.health)
        self.team_inputs = TeamInputs(self.filter, self.router)
        self.latest: tuple[Epoch, Belief] | None = None  # the last step that ended, and its posterior
        self._control: Floats | None = None
        self._complaints: dict[str, tuple[int, str]] = {}  # the step and the message, by kind
        self._refused = 0

    @property
    def newest(self) -> Epoch | None:
        """The last step that began."""
        return self.filter.epochs[-1] if self.filter.epochs else None

    def epoch(self, step: int, stamp: float, model: System, k: int, settings: Settings) -> Epoch:
        """Return a step with every sensor off, that is not added yet."""
        control = self._control if self._control is not None and _inputs(model) == len(self._control) else None
        gate = _ROBOTS_GATE * isinstance(model, Team) if settings.gate is None else settings.gate
        mask = np.zeros(model.m, bool)
        return Epoch(step, stamp, settings.period, model, k, mask, gate, control, self.team_inputs.twists)

    def begin(self, epoch: Epoch) -> None:
        """Add the next step."""
        self._control = epoch.control
        if isinstance(epoch.model, Team):
            self.team_inputs.begin_step(epoch.model, epoch.stamp, epoch.seconds)
        self.filter.append(epoch)

    def finish(self, epoch: Epoch, settings: Settings) -> Fusion:
        """Fuse a step's readings, and let go of the steps that no reading can reach any more."""
        fusion, model = self.filter.fusion(epoch), epoch.model
        self.latest = epoch, fusion.posterior
        seeing = None
        if isinstance(model, Team) and len(epoch.readings) < epoch.mask.sum():
            seeing = in_view(model, fusion.posterior.x, fusion.posterior.P)
        self.health.end_step(epoch, seeing)
        later = [other.step for other in self.filter.epochs if other.step > epoch.step]
        keep = self.lag_steps(settings, model) + bool(later)
        for retired in self.filter.retire(max(keep, sum(step >= self.router.first_open for step in later))):
            self.health.settle(retired)
        return fusion

    def forecast(self, planned: Epoch) -> Callable[[int], BlockModel]:
        """Return a function for the model of so many steps from one on: the newest, or, on any thread, a later one.

        Its prior counts the readings that have been paid for and are still to come.
        """
        newest, late = self.filter.epochs[-1], np.zeros(planned.model.m, bool)
        for ended in self.health.awaiting():
            if ended.model.names == planned.model.names:
                late |= self.health.awaited(ended)

        def ahead(belief: Belief, epoch: Epoch, steps: int) -> BlockModel:
            model = belief.linear_model(epoch, steps)
            return model.starting_at(0, kalman.expected_covariance(model, late)) if late.any() else model

        if planned is newest:
            return lambda steps: ahead(self.filter.prior(newest), newest, steps)
        prior, awaited, twists = self.filter.prior(newest), self.health.awaited(newest), newest.twists.copy()
        now, then, expected = replace(newest, twists=twists), replace(planned, twists=twists), list[Belief]()

        def later(steps: int) -> BlockModel:
            if not expected:
                expected.append(carry(prior.expect(now, awaited).advance(now, then), then.model))
            return ahead(expected[0], then, steps)

        return later

    def add_reading(
        self,
        name: str,
        values: ArrayLike,
        stamp: float | None,
        V: ArrayLike | None,
        now: float | None,
        target: str | None,
    ) -> None:
        """Take one reading."""
        if (epoch := self.newest) and isinstance(epoch.model, Team):
            self.team_inputs.add_reading(epoch.model, name, values, stamp, V, now, target)
        elif epoch:
            self.router.add(name, values, stamp, V, now)

    def add_measurements(self, values: ArrayLike, stamp: float | None, now: float | None) -> None:
        """Take every sensor row of the current model at once."""
        if epoch := self.newest:
            numbers, model = as_numbers(values), epoch.model
            if numbers is None or len(numbers) != model.rows:
                problem = f"measurements are dropped: they must be the model's {model.rows} sensor rows"
                self._complain("measurements", problem)
            elif isinstance(model, Team):
                self.team_inputs.add_all(model, numbers, stamp, now)
            else:
                self.router.add_all(model, numbers, stamp, now)

    def set_control(self, u: ArrayLike, model: System) -> None:
        """Take the input that drives the newest step to the next, and later ones until it is replaced."""
        numbers, inputs = as_numbers(u), _inputs(model)
        if not inputs:
            self._complain("control", "control input is dropped: the model has no B")
        elif numbers is None or len(numbers) != inputs or not (np.abs(numbers) <= MAX_MAGNITUDE).all():
            self._complain("control", f"control input is dropped: it must be {inputs} finite numbers")
        else:
            self._control = numbers
            if (epoch := self.newest) and _inputs(epoch.model) == inputs:
                epoch.control = numbers

    def saved(self) -> tuple[int, SavedBelief]:
        """Return the last step that ended and its posterior; until then, the first step and its prior."""
        epoch, belief = self.latest or (self.filter.epochs[0], self.filter.prior(self.filter.epochs[0]))
        robots = epoch.model.robots if isinstance(epoch.model, Team) else ()
        twists = {one.name: last[1:] for one in robots if one.odometry and (last := epoch.twists.latest(one.name))}
        return epoch.step, SavedBelief(belief.x, belief.P, epoch.model.states, twists)

    def report(self, model: System | None, undetectable: list[str]) -> Report:
        """Return the filter's state."""
        health, belief = self.health, self.latest[1] if self.latest else None
        findings: list[Finding] = [
            (Level.WARN, message) for step, message in self._complaints.values() if health.step - step < RECENT_STEPS
        ]
        if model is None:
            findings.append((Level.WARN, "waiting for a model"))
        if undetectable:
            cause = "no sensor sees a mode that does not decay, so no schedule can bound its error"
            findings.append((Level.WARN, f"the model is undetectable in {listing(undetectable)}: {cause}"))
        if belief and isinstance(belief.model, Model):
            held = belief.P.diagonal() >= 0.999 * kalman.variance_ceiling(belief.model)
            if diverged := belief.model.state_names(held):
                cause = "it is unstable and goes unmeasured; allow a sensor that sees it"
                findings.append((Level.ERROR, f"the estimate of {listing(diverged)} has diverged: {cause}"))
        if isinstance(belief, TeamBelief):
            findings += self.team_inputs.findings()
            if belief.lost:
                cause = "its readings fit several poses so far; it may have to move"
                findings.append((Level.WARN, f"the pose of {listing(sorted(belief.lost))} is not found yet: {cause}"))
        if health.all_silent:
            findings.append((Level.WARN, "no sensor answers; check the network, the topics and the namespace"))
        if health.misfit.too_large:
            cause = "the readings are further from its predictions than W and V allow"
            findings.append((Level.WARN, f"the model does not fit: {cause}"))
        elif health.misfit.count >= 50 and health.misfit.mean < 0.2:
            findings.append((Level.OK, "the readings are much closer to the predictions than W and V say"))
        counts = {"refused arrays": self._refused, "unknown sensors": self.router.unknown}
        return Report.of(findings, "ok", trace=belief.P.trace() if belief else 0.0, misfit=health.misfit.mean, **counts)

    def lag_steps(self, settings: Settings, model: System) -> int:
        """Return how many finished steps are kept for late readings."""
        entries = model.n**2 if isinstance(model, Model) else model.P0.partition.entry_count
        affordable = max(1, _MAX_LAG_BYTES // (16 * entries))
        return math.ceil(min(self.health.lag(settings) / settings.period - 1e-9, MAX_LAG_STEPS, affordable))

    def _complain(self, kind: str, message: str) -> None:
        self._refused += 1
        self._complaints[kind] = self.health.step, message


def _inputs(model: System) -> int:
    return model.B.shape[1] if isinstance(model, Model) and model.B is not None else 0
