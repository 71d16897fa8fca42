"""Improving a schedule that is already within the budget."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.construction import estimate_benefits, step_exchange
from sensor_scheduler.solvers.native.enumeration import Enumeration
from sensor_scheduler.solvers.native.incumbent import Incumbent
from sensor_scheduler.solvers.native.instance import FREE, ON, Workspace

_PROGRESS = 1e-4  # of the cost, in one sweep
_NEIGHBOURHOOD_ROWS = 36
_NEIGHBOURHOOD_SECONDS = 5e-4


def sweep(work: Workspace, x: Bools, options: Options) -> Bools:
    """Exchange sensors within each step in turn, until a round gains next to nothing.

    With the later steps' gains held, their cost is trace(Pi P_k|k) plus a constant. Lowering that cannot raise the
    true cost, since the best gains do at least as well as the held ones.
    """
    instance, x = work.instance, x.copy()
    if instance.linked:
        return x
    room = instance.rows.ceiling - instance.rows.activity(x)
    before = np.inf
    while not options.expired():
        cost, _, _ = work.recursion.gradient(instance.gamma(x))
        if not cost < before * (1 - _PROGRESS) or not work.rounding < 1e-4:
            break
        before = cost
        for k in range(instance.steps):
            if not options.expired():
                _exchange_within_step(work, x, room, k, (1e-3 * _PROGRESS + work.rounding) * cost, options)
    return x


def _exchange_within_step(work: Workspace, x: Bools, room: Floats, k: int, least: float, options: Options) -> None:
    """Take out each sensor that is on, and put in the best that the budget then allows."""
    flip = work.domain.flip
    first = int(work.instance.item_of[k, 0])
    on = x[first : first + work.instance.problem.model.m]  # a view
    exchange = step_exchange(work, x, k, work.recursion.weights_to_go[k])
    for leaving in on.nonzero()[0].tolist():
        if options.expired():
            return
        exchange.switch(leaving, False)
        broken = flip(room, first + leaving, -1)
        benefits, entering = exchange.benefits(), leaving
        better = ((benefits > benefits[leaving] + least) & ~on).nonzero()[0]
        for sensor in better[(-benefits[better]).argsort()].tolist():
            legal = broken + flip(room, first + sensor, 1) == 0
            flip(room, first + sensor, -1)
            if legal:
                entering = sensor
                break
        flip(room, first + entering, 1)
        exchange.switch(entering, True)
        on[leaving], on[entering] = False, True


class Neighbourhoods:
    """Frees a few items of the best schedule, across steps, and finds their best legal choice exactly.

    This is what moves an activation to another step, shifts a `min_on` run, or exchanges a selected sensor.
    """

    def __init__(self, work: Workspace, incumbent: Incumbent, options: Options, seed: int) -> None:
        self._work, self._incumbent, self._options = work, incumbent, options
        self._random = np.random.default_rng(seed)
        self._failures, self._wait = 0, 0.0
        self._ranked: tuple[Bools, Floats] | None = None
        self._step, self._sensor = np.divmod(work.instance.column_of, work.instance.problem.model.m)
        self._sizes = work.instance.per_item(np.ones(work.instance.row_item.shape))

    def take_turn(self) -> None:
        """Called after each node. Searches often while that pays, and ever more rarely once it does not."""
        self._wait -= 1
        while self._wait < 0 and not self._options.expired():
            self._failures = 0 if self.try_one() else self._failures + 1
            size = self._work.instance.size  # the smaller the problem, the sooner the tree itself finds the best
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
                return self._incumbent.offer(work, work.domain.state == ON)
            plan = Enumeration.of_all(work, free)
            if plan.seconds <= _NEIGHBOURHOOD_SECONDS:
                listing = plan.run(work, x, self._incumbent.cost * (1 - 1e-9), self._options.expired, ties=np.inf)
                if listing is None or not len(listing.choices):
                    return False
                return self._incumbent.offer(work, listing.states(work.domain.state)[0] == ON)
            count = count * 3 // 4
        return False

    def _draw(self, x: Bools) -> Indices:
        """Rank the items for freeing, so that any prefix mixes some that are on with good ones that are off."""
        if self._ranked is None or self._ranked[0] is not x:
            self._ranked = x, estimate_benefits(self._work, x)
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
