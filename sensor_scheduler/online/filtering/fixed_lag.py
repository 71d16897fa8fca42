"""The filter over the last few steps, so that a late reading can be fused at its own."""

import math
from collections import deque
from itertools import pairwise

from sensor_scheduler.online.filtering.carry_over import carry
from sensor_scheduler.online.filtering.epoch import Belief, Epoch, Fusion


class FixedLagFilter:
    """Recent steps, oldest first. A change to one is worked through the later ones when they are next asked for."""

    def __init__(self) -> None:
        self.epochs: deque[Epoch] = deque()

    def append(self, epoch: Epoch) -> None:
        """Add the next step. The first must come with its prior."""
        if self.epochs and epoch.start <= self.epochs[-1].start:  # the clock went back, so old stamps mean nothing
            for earlier in self.epochs:
                earlier.start = earlier.end = -math.inf
        elif self.epochs:
            last = self.epochs[-1]
            last.end = min(epoch.start, 2 * last.end - last.start)
            last.seconds = last.end - last.start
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
            epoch.fusion = self.prior(epoch).fuse(epoch)
        return epoch.fusion

    def retire(self, keep: int) -> list[Fusion]:
        """Drop all but the last `keep` steps, and return what finally became of their readings."""
        retired = []
        while len(self.epochs) > max(keep, 1):
            self.prior(self.epochs[1])
            retired.append(self.fusion(self.epochs[0]))
            self.epochs.popleft()
        return retired

    def _work_up_to(self, last: Epoch) -> None:
        for before, epoch in pairwise(list(self.epochs)[: self.epochs.index(last) + 1]):
            if epoch.prior is None:
                epoch.prior = carry(self.fusion(before).posterior.advance(before, epoch), epoch.model)
