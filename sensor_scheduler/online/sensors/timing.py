"""What is learned of one sensor's timing: rate and phase, latency, warm-up, and the chance that a reading arrives."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise, takewhile
from statistics import median

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.sensors.cadence import Cadence, fit_cadence
from sensor_scheduler.online.sensors.latency import Latency
from sensor_scheduler.online.sensors.slots import STAMP_ROUNDING, STAMPS_KEPT, Slot
from sensor_scheduler.online.sensors.warm_up import WarmUp
from sensor_scheduler.problem.source import Timing

_SLOTS_KEPT = 48
_SPARE_STEPS = 32
_SAME_RATE = 0.1  # the share by which two may differ
_RECENT_SLOTS, _FEW_SLOTS, _LOW_YIELD = 16, 8, 0.7
_PRIOR_SLOTS = 3  # that the hinted chance of arriving is worth
_SURE = 0.9  # a chance from which losses are not worth planning for
_LOST_PHASE = 4.0  # readings that were due and did not come, in a row
_DOUBT = 0.001  # the chance of mistaking lost readings for a slow rate


class SensorTiming:
    """Until a paid slot is empty or a hint says otherwise, a sensor is taken for ideal and only its stamps are kept."""

    def __init__(self, hints: Timing, step: float, *, detection: float | None = None) -> None:
        self.hints, self._step = hints, step
        self._sees_targets, self._promised = detection is not None, hints.arrival * (detection or 1.0)
        self.stamps: deque[float] = deque(maxlen=STAMPS_KEPT)
        self.overheard = -math.inf  # the last stamp from a step that was not paid for
        self.cadence: Cadence | None = None
        self.latency, self.warm_up = Latency(hints.latency), WarmUp(hints.warm_up, step)
        self.arrival = hints.arrival  # the chance that a reading which is due comes
        self.slots: deque[Slot] = deque(maxlen=_SLOTS_KEPT)
        self._period = 1 / hints.rate if hints.rate and hints.rate * step < 0.95 else None
        self._head_start = 0  # slots that were full, before the first that is kept
        self._lease = 0  # slots for which the cadence holds without fresh evidence
        self._in_doubt = False  # one of the last two slots was empty
        self._laid_out: tuple[Cadence, float, Floats] | None = None  # a cadence's chances, from some time on
        self._fitted: float | None = None  # the last stamp that a fit has seen

    @property
    def hinted(self) -> bool:
        """Whether its hints make it less than ideal."""
        return bool(self._period or self.hints.latency or self.hints.warm_up or self.hints.arrival < 1)

    def watch(self, full_slots: int) -> None:
        """Start keeping slots, after some that each brought a reading."""
        self._head_start = min(full_slots, _SLOTS_KEPT // 2)

    def add_stamp(self, time: float, *, overheard: bool) -> None:
        """Note when a reading was taken, and whether that was while the sensor was off."""
        if not self.stamps or self.stamps[-1] != time:
            self.stamps.append(time)
        if overheard:
            self.overheard = time

    def tell_stamps(self, stamps: Iterable[float]) -> None:
        """Take the latest stamps from a gate, which hears its driver while the scheduler does not."""
        self.stamps = deque(sorted(stamps), STAMPS_KEPT)
        self.overheard, self._fitted = self.stamps[-1], None

    def chances(self, start: float, steps: int) -> Floats:
        """Return the chance that each slot from a time on brings a reading, once the driver is warm."""
        return self._due(start, steps) * self.weight

    @property
    def weight(self) -> float:
        """The chance of arriving, as plans take it. How often a target is detected is the model's to say."""
        return self.hints.arrival if self._sees_targets else 1.0 if self.arrival >= _SURE else self.arrival

    @property
    def steady(self) -> bool:
        """Whether all slots have the same chance."""
        return not (self.cadence or self._period)

    def judge(self, step: int, start: float, age: int, *, hit: bool, excused: bool) -> float:
        """Note what a paid slot brought. For an empty one, return how many readings were expected of it."""
        warm = age >= self.warm_up.steps
        slot = Slot(step, start, age, float(self._due(start, 1)[0]) * warm, hit, excused and not hit)
        self.slots.append(slot)
        self._lease -= 1
        self._in_doubt = not hit or (len(self.slots) > 1 and not self.slots[-2].hit)
        if hit:
            self._answered()
        elif slot.due and self.warm_up.try_longer(self.slots):
            slot.excused = True
            return 0.0
        elif self.cadence and self.arrival * sum(s.due for s in self._empty_run()) >= _LOST_PHASE:
            self.lose_phase()
        return 0.0 if hit else slot.due * self.arrival

    def lose_phase(self) -> None:
        """Forget the stamps, which no longer say when the next reading comes."""
        self.stamps.clear()
        self.overheard = -math.inf
        self._adopt(None)

    def pardon(self, step: int) -> None:
        """Note that a slot which was judged empty has had its reading after all."""
        for slot in self.slots:
            if slot.step == step and not slot.hit:
                slot.hit, slot.excused = True, False
                self._answered()

    def excuse_outage(self) -> None:
        """Note that the sensor is back. The slots that it missed say nothing of its losses, unless it has others."""
        outage = self._empty_run()
        if len(outage) == sum(not slot.hit for slot in self.slots):
            for slot in outage:
                slot.excused = True

    def forget(self, before: int) -> bool:
        """Drop what was seen before a step, so that a sensor that did badly gets another try; say if it is ideal."""
        self.latency.forget(before)
        while self.slots and self.slots[0].step < before:
            self.slots.popleft()
        self._count_losses()
        faultless = all(slot.hit for slot in self.slots)
        return faultless and not (self.hinted or self.cadence or self.latency.seconds or self.warm_up.steps)

    def refit(self) -> bool:
        """Bring the cadence up to date with the stamps, and say whether one has just been found."""
        if not (self.cadence or self._period or self._in_doubt) or not self.stamps or self.stamps[-1] == self._fitted:
            return False
        self._fitted, known = self.stamps[-1], self.cadence
        overheard = self._is_overheard
        if not (known or self._period or overheard or self._often_empty()):
            return False
        period = known.period if known else self._period
        # A period that is half the true one also fits, and shows only in the slots that it leaves empty.
        for guess in dict.fromkeys([None, period] if self._in_doubt else [period]):
            found = fit_cadence(self.stamps, self._step, guess)
            if found and self._is_shown(found, overheard):
                self._lease = _SLOTS_KEPT
                break
        else:
            same = found and known and abs(found.period / known.period - 1) < _SAME_RATE
            if known and not same:  # the driver has restarted, or changed its rate
                self.stamps = deque(list(self.stamps)[-2:], STAMPS_KEPT)
            found = found if same and self._lease > 0 else None
        self._adopt(found)
        return bool(found and not known)

    def recent_yield(self) -> float:
        """Return the readings for each of the last few paid slots."""
        recent = list(self.slots)[-_RECENT_SLOTS:]
        return sum(slot.hit for slot in recent) / len(recent) if recent else 1.0

    def why_empty(self) -> str | None:
        """Return the likely cause, where too many recent slots were empty. A warm-up's are meant to be."""
        recent = [s for s in self.slots if not s.excused and s.age >= self.warm_up.steps][-_RECENT_SLOTS:]
        empty = [slot for slot in recent if not slot.hit]
        if len(recent) < _FEW_SLOTS or len(empty) <= (1 - _LOW_YIELD * self._promised) * len(recent):
            return None
        if self.cadence and 2 * sum(not slot.due for slot in empty) > len(empty):
            return "it is slower than the steps, and a rule or the policy has it on between its readings"
        gaps = [b - a for a, b in pairwise(sorted(self.stamps))]
        if not self.cadence and gaps and self._is_overheard and median(gaps) > 2 * self._step:
            return "its readings are further apart than the steps, and irregular"
        if self._sees_targets:
            return "its targets are often hidden, or its `view` is too wide"
        if self.cadence or self.overheard > -math.inf:
            return "its link loses readings, or its driver skips some"
        return "its link loses readings, or it needs a `rate` or a `warm_up`"

    @property
    def _is_overheard(self) -> bool:
        """Whether it is heard while it is off, so that the stamps are all of its readings, but for losses."""
        return bool(self.stamps) and self.overheard >= self.stamps[0]

    def _due(self, start: float, steps: int) -> Floats:
        if self.cadence:
            return self._lay_out(self.cadence, start, steps)
        due = np.ones(steps)
        if self._period and not self.warm_up.steps:  # the phase is not known yet, so try each in turn
            due *= self._step / self._period
            tried = [slot.start for slot in self._empty_run()]
            tried = tried[: len(tried) % math.ceil(self._period / self._step)]
            apart = (start + self._step * np.arange(steps)[:, None] - tried + self._step / 2) % self._period
            due[((apart > 0.25 * self._step) & (apart < 0.75 * self._step)).any(1)] = 0
        return due

    def _lay_out(self, cadence: Cadence, start: float, steps: int) -> Floats:
        """Return a cadence's chances, which are worked out for a little before and after, to serve the next calls."""
        if self._laid_out and self._laid_out[0] is cadence:
            _, origin, chances = self._laid_out
            first = round((start - origin) / self._step)
            if (
                0 <= first <= len(chances) - steps
                and abs(start - origin - first * self._step) <= 0.1 * cadence.jitter + STAMP_ROUNDING
            ):
                return chances[first : first + steps]
        origin = start - _SPARE_STEPS * self._step
        self._laid_out = cadence, origin, cadence.chances(origin, self._step, steps + 2 * _SPARE_STEPS)
        return self._laid_out[2][_SPARE_STEPS : _SPARE_STEPS + steps]

    def _is_shown(self, cadence: Cadence, overheard: bool) -> bool:
        """Say whether a cadence is the sensor's own, and not just that of the slots that were paid for."""
        if self._period and abs(cadence.period / self._period - 1) < _SAME_RATE:
            return True
        coverage = cadence.heard / (cadence.span + 1)
        if self._sees_targets:  # detections come and go
            return overheard and cadence.heard == STAMPS_KEPT and coverage == 1
        steady = cadence.jitter < 0.05 * cadence.period + 0.05 * self._step
        if overheard and coverage >= 0.6 and cadence.heard >= (5 if steady else STAMPS_KEPT):
            return True
        # Fisher's exact test: were slots empty at random, how likely is it that all the full ones were the due ones?
        # Two of the stamps went into finding the period and the phase.
        empty = [cadence.chances(slot.start, self._step, 1)[0] > 0 for slot in self._empty_since_first_stamp()]
        full = max(cadence.heard - 2, 0)
        return math.comb(full + sum(empty), full) < _DOUBT * math.comb(full + len(empty), full)

    def _often_empty(self) -> bool:
        """Say whether Fisher's test could pass at all, which is cheaper to know than the fit."""
        full = max(len(self.stamps) - 2, 0)
        return _DOUBT * math.comb(full + len(self._empty_since_first_stamp()), full) > 1

    def _empty_since_first_stamp(self) -> list[Slot]:
        return [
            slot
            for slot in self.slots
            if not slot.hit and slot.age >= self.warm_up.steps and slot.start > self.stamps[0]
        ]

    def _adopt(self, cadence: Cadence | None) -> None:
        if bool(cadence) != bool(self.cadence):  # the slots were chosen, and judged, by another belief
            self.slots.clear()
            self._head_start, self.arrival = 0, self.hints.arrival
        self.cadence = cadence

    def _answered(self) -> None:
        if self.warm_up.steps or not self._is_overheard:
            self.warm_up.answered(self.slots)
        self._count_losses()

    def _count_losses(self) -> None:
        """The empty slots since the last reading are left out, since they may be an outage."""
        settled = list(self.slots)[: len(self.slots) - len(self._empty_run())]
        counted = [slot for slot in settled if not slot.excused and slot.age >= self.warm_up.steps]
        earlier = min(self._head_start, _SLOTS_KEPT - len(self.slots))
        hits = sum(slot.hit for slot in counted) + earlier + _PRIOR_SLOTS * self.hints.arrival
        self.arrival = min(hits / (sum(slot.due for slot in counted) + earlier + _PRIOR_SLOTS), 1.0)

    def _empty_run(self) -> list[Slot]:
        """Return the slots since the last that brought a reading, newest first."""
        return list(takewhile(lambda slot: not slot.hit, reversed(self.slots)))
