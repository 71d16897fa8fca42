"""For how many steps a driver must be on before it can give a reading."""

import math
from collections.abc import Sequence

from sensor_scheduler.online.sensors.slots import Slot

_LONGEST_TRIAL = 32  # steps on, after which a driver that has said nothing is taken for dead
_DOUBT = 0.02  # the chance of mistaking lost readings for a warm-up


class WarmUp:
    """Starts from the hint. The steps of a warm-up are paid for, so a reading in one of them shortens it at once."""

    def __init__(self, seconds: float, step: float) -> None:
        # A reading needs the last half of its step at least.
        self.steps = self._hint = max(math.ceil(min(seconds / step, 1e6) - 0.5 - 1e-9), 0)
        self.switched = seconds > 0  # so that silence may only mean that it was not on for long enough
        self._given_up = False

    def answered(self, slots: Sequence[Slot]) -> None:
        """Note that the last of some slots brought a reading."""
        self._given_up = False
        soonest = min(slot.age for slot in slots if slot.hit)
        if soonest <= self.steps or slots[-1].age < self.steps:
            self.steps = min(self.steps, slots[-1].age)
            return
        cold = [slot.age for slot in slots if slot.age < soonest and slot.due]
        warm = [slot.hit for slot in slots if slot.age >= soonest]
        loss = (warm.count(False) + 1) / (len(warm) + 2)
        if self.switched or (cold.count(self.steps) >= 2 and loss ** len(cold) < _DOUBT):
            self.steps = soonest

    def try_longer(self, slots: Sequence[Slot]) -> bool:
        """Note that the last slot was empty, and say whether a run of twice the length will be tried."""
        if not self.switched or self._given_up or any(slot.hit for slot in slots):
            return False
        run = slots[-1].age + 1
        self._given_up = run >= max(_LONGEST_TRIAL, 2 * self._hint)
        self.steps = self._hint if self._given_up else min(2 * run, max(_LONGEST_TRIAL, 2 * self._hint)) - 1
        return not self._given_up
