"""The loop's filtering side: steps, readings and control input go in, and beliefs and sensor health come out."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online import kalman
from sensor_scheduler.online.health import RECENT_STEPS, Health
from sensor_scheduler.online.inbox import Inbox, as_numbers
from sensor_scheduler.online.kalman import Belief
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Finding, Level, Report, listing
from sensor_scheduler.online.tracker import Frame, Fusion, Tracker
from sensor_scheduler.problem.model import Model

MAX_LAG_STEPS = 1_000
_MAX_LAG_BYTES = 256 * 2**20  # of covariances kept for rewinding


class Estimator:
    """Holds the recent steps. Nothing is worked out until it is asked for, so starting a step is cheap."""

    def __init__(self) -> None:
        self.health, self.tracker = Health(), Tracker()
        self.inbox = Inbox(self.tracker, self.health)
        self.latest: tuple[Frame, Belief] | None = None  # the last step that ended, and its posterior
        self._control: Floats | None = None
        self._complaints: dict[str, tuple[int, str]] = {}  # the step and the message, by kind
        self._refused = 0

    @property
    def newest(self) -> Frame | None:
        """The last step that began."""
        return self.tracker.frames[-1] if self.tracker.frames else None

    def frame(self, step: int, stamp: float, model: Model, k: int, mask: Bools, settings: Settings) -> Frame:
        """Return a step that is not added yet."""
        if self._control is not None and (model.B is None or model.B.shape[1] != len(self._control)):
            self._control = None
        return Frame(step, stamp, stamp + settings.period, model, k, mask, settings.gate, self._control)

    def finish(self, frame: Frame, settings: Settings) -> Fusion:
        """Fuse a step's readings, and let go of the steps that no reading can reach any more."""
        fusion = self.tracker.fusion(frame)
        self.latest = frame, fusion.posterior
        unanswered = [frame.model.names[j] for j in np.flatnonzero(frame.mask).tolist() if j not in frame.readings]
        self.health.end(unanswered, settings.silent_after)
        later = [other.step for other in self.tracker.frames if other.step > frame.step]
        keep = lag_steps(settings, frame.model) + bool(later)
        for retired in self.tracker.retire(max(keep, sum(step >= self.inbox.first_open for step in later))):
            self.health.settle(retired)
        return fusion

    def forecast(self, step: int, model: Model) -> Callable[[], Floats]:
        """Return a function, safe on any thread, for the covariance that a later step is expected to start from."""
        frame = self.tracker.frames[-1]
        prior, silent = self.tracker.prior(frame), self.health.outlook(frame.model.names, step)[0]

        def covariance() -> Floats:
            (_, _, C, V), rows = frame.model.stage(frame.k), np.flatnonzero((frame.mask & ~silent)[frame.model.owner])
            expected = kalman.update(prior, C[rows], V[rows[:, None], rows], np.zeros(len(rows)))
            return frame.lead_to(expected, model, step - frame.step).P

        return covariance

    def add_measurements(self, values: ArrayLike, stamp: float | None, now: float | None) -> None:
        """Take every sensor row of the current model at once."""
        if frame := self.newest:
            numbers, rows = as_numbers(values), len(frame.model.owner)
            if numbers is None or len(numbers) != rows:
                self._complain("measurements", f"measurements are dropped: they must be the model's {rows} sensor rows")
            else:
                self.inbox.add_all(frame.model, numbers, stamp, now)

    def set_control(self, u: ArrayLike, model: Model) -> None:
        """Take the input that drives the newest step to the next, and later ones until it is replaced."""
        numbers = as_numbers(u)
        if model.B is None:
            self._complain("control", "control input is dropped: the model has no B")
        elif numbers is None or len(numbers) != model.B.shape[1] or not (np.abs(numbers) <= MAX_MAGNITUDE).all():
            self._complain("control", f"control input is dropped: it must be {model.B.shape[1]} finite numbers")
        else:
            self._control = numbers
            if (frame := self.newest) and frame.model.B is not None and frame.model.B.shape[1] == len(numbers):
                frame.control = numbers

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
            frame, (_, P) = self.latest
            trace = float(np.trace(P))
            if lost := state_names(frame.model, kalman.diverged(P, frame.model)):
                cause = "it is unstable and goes unmeasured; allow a sensor that sees it"
                findings.append((Level.ERROR, f"the estimate of {listing(lost)} has diverged: {cause}"))
        if health.all_silent:
            findings.append((Level.WARN, "no sensor answers; check the network, the topics and the namespace"))
        if health.misfit.too_large:
            cause = "the readings are further from its predictions than W and V allow"
            findings.append((Level.WARN, f"the model does not fit: {cause}"))
        elif health.misfit.count >= 50 and health.misfit.mean < 0.2:
            findings.append((Level.OK, "the readings are much closer to the predictions than W and V say"))
        counts = {"refused arrays": self._refused, "unknown sensors": self.inbox.unknown}
        return Report.of(findings, "ok", trace=trace, misfit=health.misfit.mean, **counts)

    def _complain(self, kind: str, message: str) -> None:
        self._refused += 1
        self._complaints[kind] = self.health.step, message


def lag_steps(settings: Settings, model: Model) -> int:
    """Return how many finished steps are kept for late readings."""
    affordable = max(1, _MAX_LAG_BYTES // (16 * model.n**2))
    return math.ceil(min(settings.lag / settings.period - 1e-9, MAX_LAG_STEPS, affordable))


def state_names(model: Model, chosen: Bools) -> list[str]:
    """Name some states."""
    return [model.states[i] if model.states else f"state {i}" for i in np.flatnonzero(chosen).tolist()]
