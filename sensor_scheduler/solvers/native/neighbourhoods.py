"""Improving the best schedule by exact moves that span steps."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.solvers.native.instance import FREE, Workspace
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration

_NEIGHBOURHOOD_ROWS = 36
_NEIGHBOURHOOD_SECONDS = 5e-4


class Neighbourhoods:
    """Frees a few items of the best schedule, across steps, and finds their best legal choice exactly.

    This is what moves an activation to another step, shifts a `min_on` run, or exchanges a selected sensor.
    """

    def __init__(self, work: Workspace) -> None:
        self._work, self._incumbent, self._enumeration = work, work.incumbent, Enumeration(work)
        self._random = np.random.default_rng(0)
        self._failures, self._wait = 0, 0.0
        self._ranked: tuple[float, Floats] | None = None
        self._step, self._sensor = np.divmod(work.rows.column_of, work.rows.m)
        self._sizes = np.bincount(work.reading_items, minlength=work.size)
        if (blind := work.blind_items()) is not None and not work.rows.has_demands:
            self._sizes[blind] = 0  # so they are never freed

    def take_turn(self, most: float) -> None:
        """Called after each turn of the tree. Tries up to `most`: often while that pays, and ever more rarely."""
        self._wait -= 1
        while self._wait < 0 and (most := most - 1) >= 0 and not self._work.clock.expired():
            self._failures = 0 if self.try_one() else self._failures + 1
            size = self._work.size  # the smaller the problem, the sooner the tree itself finds the best
            self._wait += 100 / size + (2 * self._failures / size) ** 2

    def try_one(self) -> bool:
        """Search one neighbourhood, and return whether it held a better schedule. The domain is overwritten."""
        work, x = self._work, self._incumbent.x
        if x is None or not x.any():
            return False
        ranked = self._draw(x)
        count = int(self._sizes[ranked].cumsum().searchsorted(_NEIGHBOURHOOD_ROWS)) + 2
        while count >= 2:
            state = x.astype(np.uint8)
            state[ranked[:count]] = FREE
            work.domain.load(state)
            work.domain.saturate()
            free = work.free_items()
            if not len(free):
                return bool(work.offer(work.domain.state))
            if self._enumeration.forecast(free) <= _NEIGHBOURHOOD_SECONDS:
                _, states = self._enumeration.listing(self._incumbent.cost * (1 - 1e-9), np.inf) or ([], [])
                return any(work.offer(state) for state in states[:1])
            count = count * 3 // 4
        return False

    def _draw(self, x: Bools) -> Indices:
        """Rank the items for freeing, so that any prefix mixes some that are on with good ones that are off."""
        if self._ranked is None or self._ranked[0] != self._incumbent.cost:
            self._ranked = self._incumbent.cost, self._work.benefits(x)
        random, step, sensor = self._random, self._step, self._sensor
        centre = random.choice(np.flatnonzero(x))
        distance = np.abs(step - step[centre] + random.uniform(-1, 1))
        promise = self._ranked[1] * random.lognormal(0, 0.3, len(x))
        if random.random() < 0.5:  # a few sensors over many steps
            order = np.bincount(sensor, x * (distance < 1.5)).clip(max=1) + random.random(sensor.max() + 1) * 1.5
            order[sensor[centre]] = np.inf
            score = np.argsort(np.argsort(-order))[sensor] + distance * random.uniform(0.5, 3)
        else:  # many sensors over a few steps, or over two that lie apart
            if random.random() < 0.3:
                distance = np.minimum(distance, np.abs(step - random.integers(step.max() + 1)))
            near = distance < random.uniform(1, 2)
            score = np.where(near, 0, np.inf)
            on, off = np.flatnonzero(near & x), np.flatnonzero(near & ~x)
            score[random.permutation(on)] = 3.5 * np.arange(len(on))
            score[off[np.argsort(-promise[off])]] = np.arange(len(off))
        ranked = np.argsort(score, kind="stable")
        return ranked[self._sizes[ranked] > 0]
