"""The filter over the last few steps, so that a late reading can be fused at its own."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online import kalman
from sensor_scheduler.online.kalman import Belief
from sensor_scheduler.problem.model import Model

MAX_OUTLIERS_IN_A_ROW = 2  # past this the state has more likely jumped, and the sensor is believed again
_STAMP_ROUNDING = 1e-6  # seconds; a float holds today's stamps to 2e-7


class Reading(NamedTuple):
    """One sensor's rows at one time."""

    name: str
    values: Floats
    time: float | None  # its stamp, else its arrival if that is known
    stamped: bool
    V: Floats | None = None


class Fusion(NamedTuple):
    """What one step's readings did."""

    posterior: Belief
    fused: tuple[str, ...]
    surprise: dict[str, float]  # each reading's normalised innovation squared, per row; about 1 if the model fits
    streaks: dict[str, int]  # outliers in a row, for the sensors whose last reading was one


@dataclass(eq=False)
class Frame:
    """One step: its model, its mask and the readings that belong to it."""

    step: int
    start: float
    end: float
    model: Model
    k: int  # its place in the model's series
    mask: Bools
    gate: float
    control: Floats | None
    readings: dict[int, Reading] = field(default_factory=dict)  # by sensor
    prior: Belief | None = None  # both are worked out when asked for
    fusion: Fusion | None = None

    def holds(self, time: float) -> bool:
        """Say whether a time falls in this step."""
        return self.start <= time + _STAMP_ROUNDING < self.end

    def is_before(self, time: float) -> bool:
        """Say whether this step is over by a time."""
        return self.end <= time + _STAMP_ROUNDING

    def lead_to(self, posterior: Belief, model: Model, steps: int = 1) -> Belief:
        """Return the prior some steps on, under what may be a new model."""
        predicted = kalman.predict(posterior, self.model, self.k, self.control, steps)
        return kalman.carry(predicted, self.model.states, model)


class Tracker:
    """Recent steps, oldest first. A change to one is worked through the later ones when they are next asked for."""

    def __init__(self) -> None:
        self.frames: deque[Frame] = deque()
        self._streaks: dict[str, int] = {}  # before the oldest frame

    def append(self, frame: Frame) -> None:
        """Add the next step. The first must come with its prior."""
        if self.frames and frame.start <= self.frames[-1].start:  # the clock went back, so old stamps mean nothing
            for earlier in self.frames:
                earlier.start = earlier.end = -math.inf
        elif self.frames:
            last = self.frames[-1]
            last.end = min(frame.start, 2 * last.end - last.start)
        self.frames.append(frame)

    def at(self, time: float) -> Frame | None:
        """Return the step that holds a time, if it is still kept."""
        return next((frame for frame in reversed(self.frames) if frame.holds(time)), None)

    def rewind(self, changed: Frame) -> None:
        """Forget what was worked out from a step whose readings have changed."""
        for frame in reversed(self.frames):
            frame.fusion = None
            if frame is changed:
                return
            frame.prior = None

    def prior(self, frame: Frame) -> Belief:
        """Return the belief before a step's readings."""
        if frame.prior is None:
            self._work_up_to(frame)
        assert frame.prior is not None
        return frame.prior

    def fusion(self, frame: Frame) -> Fusion:
        """Return the belief after a step's readings, and what became of them."""
        if frame.fusion is None:
            prior, place = self.prior(frame), self.frames.index(frame)
            frame.fusion = _fuse(frame, prior, self.fusion(self.frames[place - 1]).streaks if place else self._streaks)
        return frame.fusion

    def retire(self, keep: int) -> list[Fusion]:
        """Drop all but the last `keep` steps, and return what finally became of their readings."""
        retired = []
        while len(self.frames) > max(keep, 1):
            self.prior(self.frames[1])
            retired.append(self.fusion(self.frames[0]))
            self._streaks = retired[-1].streaks
            self.frames.popleft()
        return retired

    def _work_up_to(self, last: Frame) -> None:
        for before, frame in pairwise(list(self.frames)[: self.frames.index(last) + 1]):
            if frame.prior is None:
                frame.prior = before.lead_to(self.fusion(before).posterior, frame.model, frame.step - before.step)


def _fuse(frame: Frame, prior: Belief, earlier_streaks: dict[str, int]) -> Fusion:
    model, readings = frame.model, sorted(frame.readings.items())
    streaks = {name: streak for name, streak in earlier_streaks.items() if name in model.names}
    if not readings:
        return Fusion(prior, (), {}, streaks)
    stage = model.stage(frame.k)
    present = np.zeros(model.m, bool)
    present[list(frame.readings)] = True
    rows = np.flatnonzero(present[model.owner])
    C, V = stage.C[rows], stage.V[np.ix_(rows, rows)]
    innovation = np.concatenate([reading.values for _, reading in readings]) - model.offset[rows] - C @ prior.x
    spread = C @ prior.P @ C.T

    accepted, fused, surprise, start = np.ones(len(rows), bool), [], {}, 0
    for _, reading in readings:
        size = len(reading.values)
        own, start = slice(start, start + size), start + size
        if reading.V is not None:  # the model's correlations with other sensors need not fit the new block
            V[own], V[:, own] = 0, 0
            V[own, own] = reading.V
        distance = _distance(innovation[own], spread[own, own] + V[own, own])
        surprise[reading.name] = distance / size
        streak = streaks.pop(reading.name, 0) + 1
        if frame.gate and distance > _threshold(frame.gate, size):
            streaks[reading.name] = streak
            accepted[own] = streak > MAX_OUTLIERS_IN_A_ROW
        if accepted[own.start]:
            fused.append(reading.name)
    posterior = kalman.update(prior, C[accepted], V[np.ix_(accepted, accepted)], innovation[accepted])
    if not (np.isfinite(posterior.x).all() and np.isfinite(posterior.P).all()):  # the numbers overflowed
        return Fusion(prior, (), surprise, streaks)
    return Fusion(posterior, tuple(fused), surprise, streaks)


def _distance(innovation: Floats, S: Floats) -> float:
    """Return innovation' S^-1 innovation."""
    if len(S) == 1:
        value = float(innovation[0])
        return value * value / max(float(S[0, 0]), 1e-300)
    try:
        return abs(float(innovation @ np.linalg.solve(S, innovation)))
    except np.linalg.LinAlgError:  # the prior is so flat that nothing is a surprise
        return 0.0


@lru_cache(maxsize=64)
def _threshold(sigmas: float, rows: int) -> float:
    """Return the squared distance that a reading of some rows passes as rarely as one row passes `sigmas`."""
    tail = math.erfc(sigmas / math.sqrt(2))
    return float(chdtri(rows, tail)) if tail > 1e-300 else sigmas**2 + rows - 1
