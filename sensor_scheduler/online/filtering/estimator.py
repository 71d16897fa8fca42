"""The loop's filtering side: steps, readings and control input go in, and beliefs and sensor health come out."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.fixed_lag import Epoch, FixedLagFilter, Fusion
from sensor_scheduler.online.filtering.kalman import Belief
from sensor_scheduler.online.filtering.reading_router import ReadingRouter, as_numbers
from sensor_scheduler.online.sensors.health import RECENT_STEPS, Health
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Finding, Level, Report, listing
from sensor_scheduler.problem.model import Model

MAX_LAG_STEPS = 1_000
_MAX_LAG_BYTES = 256 * 2**20  # of covariances kept for rewinding


class Estimator:
    """Holds the recent steps. Nothing is worked out until it is asked for, so starting a step is cheap."""

    def __init__(self) -> None:
        self.health, self.filter = Health(), FixedLagFilter()
        self.router = ReadingRouter(self.filter, self.health)
        self.latest: tuple[Epoch, Belief] | None = None  # the last step that ended, and its posterior
        self._control: Floats | None = None
        self._complaints: dict[str, tuple[int, str]] = {}  # the step and the message, by kind
        self._refused = 0

    @property
    def newest(self) -> Epoch | None:
        """The last step that began."""
        return self.filter.epochs[-1] if self.filter.epochs else None

    def epoch(self, step: int, stamp: float, model: Model, k: int, mask: Bools, settings: Settings) -> Epoch:
        """Return a step that is not added yet."""
        if self._control is not None and (model.B is None or model.B.shape[1] != len(self._control)):
            self._control = None
        return Epoch(step, stamp, stamp + settings.period, model, k, mask, settings.gate, self._control)

    def finish(self, epoch: Epoch, settings: Settings) -> Fusion:
        """Fuse a step's readings, and let go of the steps that no reading can reach any more."""
        fusion = self.filter.fusion(epoch)
        self.latest = epoch, fusion.posterior
        self.health.end_step(epoch)
        later = [other.step for other in self.filter.epochs if other.step > epoch.step]
        keep = self.lag_steps(settings, epoch.model) + bool(later)
        for retired in self.filter.retire(max(keep, sum(step >= self.router.first_open for step in later))):
            self.health.settle(retired)
        return fusion

    def forecast(self, step: int, model: Model) -> Callable[[], Floats]:
        """Return a function, safe on any thread, for the covariance that a later step is expected to start from."""
        epoch = self.filter.epochs[-1]
        prior, awaited = self.filter.prior(epoch), self.health.awaited(epoch)

        def covariance() -> Floats:
            (_, _, C, V), rows = epoch.model.stage(epoch.k), np.flatnonzero(awaited[epoch.model.owner])
            expected = kalman.update(prior, C[rows], V[rows[:, None], rows], np.zeros(len(rows)))
            return epoch.lead_to(expected, model, step - epoch.step).P

        return covariance

    def add_measurements(self, values: ArrayLike, stamp: float | None, now: float | None) -> None:
        """Take every sensor row of the current model at once."""
        if epoch := self.newest:
            numbers, rows = as_numbers(values), len(epoch.model.owner)
            if numbers is None or len(numbers) != rows:
                self._complain("measurements", f"measurements are dropped: they must be the model's {rows} sensor rows")
            else:
                self.router.add_all(epoch.model, numbers, stamp, now)

    def set_control(self, u: ArrayLike, model: Model) -> None:
        """Take the input that drives the newest step to the next, and later ones until it is replaced."""
        numbers = as_numbers(u)
        if model.B is None:
            self._complain("control", "control input is dropped: the model has no B")
        elif numbers is None or len(numbers) != model.B.shape[1] or not (np.abs(numbers) <= MAX_MAGNITUDE).all():
            self._complain("control", f"control input is dropped: it must be {model.B.shape[1]} finite numbers")
        else:
            self._control = numbers
            if (epoch := self.newest) and epoch.model.B is not None and epoch.model.B.shape[1] == len(numbers):
                epoch.control = numbers

    def report(self, model: Model | None, undetectable: list[str]) -> Report:
        """Return the filter's state."""
        health, trace = self.health, 0.0
        findings: list[Finding] = [
            (Level.WARN, message) for step, message in self._complaints.values() if health.step - step < RECENT_STEPS
        ]
        if model is None:
            findings.append((Level.WARN, "waiting for a model"))
        if undetectable:
            cause = "no sensor sees a mode that does not decay, so no schedule can bound its error"
            findings.append((Level.WARN, f"the model is undetectable in {listing(undetectable)}: {cause}"))
        if self.latest:
            epoch, (_, P) = self.latest
            trace = float(np.trace(P))
            if lost := state_names(epoch.model, kalman.diverged(P, epoch.model)):
                cause = "it is unstable and goes unmeasured; allow a sensor that sees it"
                findings.append((Level.ERROR, f"the estimate of {listing(lost)} has diverged: {cause}"))
        if health.all_silent:
            findings.append((Level.WARN, "no sensor answers; check the network, the topics and the namespace"))
        if health.misfit.too_large:
            cause = "the readings are further from its predictions than W and V allow"
            findings.append((Level.WARN, f"the model does not fit: {cause}"))
        elif health.misfit.count >= 50 and health.misfit.mean < 0.2:
            findings.append((Level.OK, "the readings are much closer to the predictions than W and V say"))
        counts = {"refused arrays": self._refused, "unknown sensors": self.router.unknown}
        return Report.of(findings, "ok", trace=trace, misfit=health.misfit.mean, **counts)

    def lag_steps(self, settings: Settings, model: Model) -> int:
        """Return how many finished steps are kept for late readings."""
        affordable = max(1, _MAX_LAG_BYTES // (16 * model.n**2))
        return math.ceil(min(self.health.lag(settings) / settings.period - 1e-9, MAX_LAG_STEPS, affordable))

    def _complain(self, kind: str, message: str) -> None:
        self._refused += 1
        self._complaints[kind] = self.health.step, message


def state_names(model: Model, chosen: Bools) -> list[str]:
    """Name some states."""
    return [model.states[i] if model.states else f"state {i}" for i in np.flatnonzero(chosen).tolist()]
