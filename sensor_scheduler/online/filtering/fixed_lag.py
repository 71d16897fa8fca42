"""The filter over the last few steps, so that a late reading can be fused at its own."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.kalman import Belief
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
    target: str | None = None  # what it is of, for a sensor that sees several things


class Fusion(NamedTuple):
    """What one step's readings did."""

    posterior: Belief
    fused: tuple[str, ...]
    surprise: dict[str, float]  # each reading's normalised innovation squared, per row; about 1 if the model fits
    streaks: dict[str, int]  # outliers in a row, for the sensors whose last reading was one


@dataclass(eq=False)
class Epoch:
    """One step: its model, its mask and the readings that belong to it."""

    step: int
    start: float
    end: float
    model: Model
    k: int  # its place in the model's series
    mask: Bools
    gate: float
    control: Floats | None
    readings: dict[int, list[Reading]] = field(default_factory=dict)  # by sensor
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


class FixedLagFilter:
    """Recent steps, oldest first. A change to one is worked through the later ones when they are next asked for."""

    def __init__(self) -> None:
        self.epochs: deque[Epoch] = deque()
        self._streaks: dict[str, int] = {}  # before the oldest frame

    def append(self, epoch: Epoch) -> None:
        """Add the next step. The first must come with its prior."""
        if self.epochs and epoch.start <= self.epochs[-1].start:  # the clock went back, so old stamps mean nothing
            for earlier in self.epochs:
                earlier.start = earlier.end = -math.inf
        elif self.epochs:
            last = self.epochs[-1]
            last.end = min(epoch.start, 2 * last.end - last.start)
        self.epochs.append(epoch)

    def at(self, time: float) -> Epoch | None:
        """Return the step that holds a time, if it is still kept."""
        return next((epoch for epoch in reversed(self.epochs) if epoch.holds(time)), None)

    def rewind(self, changed: Epoch) -> None:
        """Forget what was worked out from a step whose readings have changed."""
        for epoch in reversed(self.epochs):
            epoch.fusion = None
            if epoch is changed:
                return
            epoch.prior = None

    def prior(self, epoch: Epoch) -> Belief:
        """Return the belief before a step's readings."""
        if epoch.prior is None:
            self._work_up_to(epoch)
        assert epoch.prior is not None
        return epoch.prior

    def fusion(self, epoch: Epoch) -> Fusion:
        """Return the belief after a step's readings, and what became of them."""
        if epoch.fusion is None:
            prior, place = self.prior(epoch), self.epochs.index(epoch)
            epoch.fusion = _fuse(epoch, prior, self.fusion(self.epochs[place - 1]).streaks if place else self._streaks)
        return epoch.fusion

    def retire(self, keep: int) -> list[Fusion]:
        """Drop all but the last `keep` steps, and return what finally became of their readings."""
        retired = []
        while len(self.epochs) > max(keep, 1):
            self.prior(self.epochs[1])
            retired.append(self.fusion(self.epochs[0]))
            self._streaks = retired[-1].streaks
            self.epochs.popleft()
        return retired

    def _work_up_to(self, last: Epoch) -> None:
        for before, epoch in pairwise(list(self.epochs)[: self.epochs.index(last) + 1]):
            if epoch.prior is None:
                epoch.prior = before.lead_to(self.fusion(before).posterior, epoch.model, epoch.step - before.step)


def _fuse(epoch: Epoch, prior: Belief, earlier_streaks: dict[str, int]) -> Fusion:
    model, sensors = epoch.model, sorted(epoch.readings)
    streaks = {name: streak for name, streak in earlier_streaks.items() if name in model.names}
    if not sensors:
        return Fusion(prior, (), {}, streaks)
    readings, stage = [epoch.readings[j][-1] for j in sensors], model.stage(epoch.k)
    sizes = [len(reading.values) for reading in readings]
    rows = np.array(
        [model.sensors[j].rows.start + i for j, size in zip(sensors, sizes, strict=True) for i in range(size)]
    )
    owner = np.arange(len(sizes)).repeat(sizes)  # each row's reading
    C, V = stage.C[rows], stage.V[rows[:, None], rows]
    for i, reading in enumerate(readings):
        if reading.V is not None:  # the model's correlations with other sensors need not fit the new block
            V[owner == i], V[:, owner == i] = 0, 0
            V[np.ix_(owner == i, owner == i)] = reading.V

    with np.errstate(all="ignore"):  # an overflow is caught below
        innovation = np.concatenate([reading.values for reading in readings]) - model.offset[rows] - C @ prior.x
        distances = _distances(innovation, C @ prior.P @ C.T + V, owner)
        accepted = []
        for reading, size, distance in zip(readings, sizes, distances, strict=True):
            streak = streaks.pop(reading.name, 0) + 1
            if outlier := bool(epoch.gate and distance > _threshold(epoch.gate, size)):
                streaks[reading.name] = streak
            accepted.append(not outlier or streak > MAX_OUTLIERS_IN_A_ROW)
        if not all(accepted):
            kept = np.array(accepted)[owner]
            C, V, innovation = C[kept], V[np.ix_(kept, kept)], innovation[kept]
        posterior = kalman.update(prior, C, V, innovation)
    names = [reading.name for reading in readings]
    surprise = {name: distance / size for name, distance, size in zip(names, distances, sizes, strict=True)}
    if not (np.isfinite(posterior.x).all() and np.isfinite(posterior.P).all()):
        return Fusion(prior, (), surprise, streaks)
    return Fusion(posterior, tuple(compress(names, accepted)), surprise, streaks)


def _distances(innovation: Floats, S: Floats, owner: Indices) -> list[float]:
    """Return innovation' S^-1 innovation for each reading alone, from its own block of S."""
    _, weighted, failed = lapack.dposv(S * (owner[:, None] == owner), innovation)
    if failed:  # V is lost in rounding beside a flat prior
        weighted = innovation / S.diagonal()
    distances: list[float] = np.bincount(owner, innovation * weighted).tolist()
    return distances


@lru_cache(maxsize=64)
def _threshold(sigmas: float, rows: int) -> float:
    """Return the squared distance that a reading of some rows passes as rarely as one row passes `sigmas`."""
    tail = math.erfc(sigmas / math.sqrt(2))
    return float(chdtri(rows, tail)) if tail > 1e-300 else sigmas**2 + rows - 1
