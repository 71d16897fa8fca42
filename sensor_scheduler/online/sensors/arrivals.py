"""Every sensor's timing: which slots can bring a reading, and which of the paid ones did."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering.epoch import Epoch
from sensor_scheduler.online.record import Decision
from sensor_scheduler.online.sensors.timing import SensorTiming
from sensor_scheduler.problem.budget import Budget, MinOn
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Timing
from sensor_scheduler.problem.system import System

_MEMORY_STEPS, _FORGET_EVERY = 1000, 64
_MOST_STRETCH = 5  # times `lag`; stamps that are older still more likely come from a wrong clock
_LEVELS = 20  # to which chances are rounded, so that the planner meets the same problems again
_OPEN_STEPS, _MOST_PATIENCE = 16, 100


class Paid(NamedTuple):
    """A paid slot whose step has ended."""

    epoch: Epoch
    j: int
    age: int  # the steps that the sensor had been on for already
    ended: int  # how many steps had ended before it

    @property
    def name(self) -> str:
        """The sensor's name."""
        return self.epoch.model.names[self.j]


class Arrivals:
    """Ideal sensors cost two array operations a step. Only the others are watched, one by one."""

    def __init__(self) -> None:
        self.sensors: dict[str, SensorTiming] = {}
        self.watched: dict[str, SensorTiming] = {}
        self.places: dict[str, int] = {}
        self.waiting: list[Paid] = []  # for readings that are still on their way
        self.ended, self.last_ended = 0, -1  # how many steps have ended, and which was the last
        self._model: System | None = None
        self._hints: list[tuple[str, Timing]] = []
        self._period = 0.0
        self._last: Decision | None = None
        self._on_for: Indices = np.zeros(0, np.intp)
        self._paid: Indices = np.zeros(0, np.intp)
        self._ages: deque[tuple[int, Indices]] = deque(maxlen=_OPEN_STEPS)
        self._rules: tuple[Budget, dict[str, int], Budget] = (), {}, ()

    def follow(self, model: System, period: float) -> None:
        """Take the model and the step's length. A sensor keeps what was learned while both fit it."""
        if model is self._model and period == self._period:
            return
        hints = [(sensor.name, sensor.timing) for sensor in model.sensors]
        if period != self._period or hints != self._hints:
            kept, sources = self.sensors if period == self._period else {}, self.places
            self.sensors = {
                name: kept[name]
                if name in kept and kept[name].hints == hint
                else SensorTiming(hint, period, detection=_detection(model, j))
                for j, (name, hint) in enumerate(hints)
            }
            self.watched = {name: t for name, t in self.sensors.items() if t.hinted or self.watched.get(name) is t}
            self.places = {name: j for j, name in enumerate(model.names)}
            order = [sources.get(name, -1) for name in model.names]
            self._on_for, self._paid = np.append(self._on_for, 0)[order], np.append(self._paid, 0)[order]
        self._model, self._period, self._hints = model, period, hints

    def begin(self, decision: Decision) -> None:
        """Note a step's mask."""
        last, self._last = self._last, decision
        if last and abs(decision.stamp - last.stamp - (decision.step - last.step) * last.period) > 2 * last.period:
            for timing in self.sensors.values():  # the clock was set, so the phases are lost
                timing.lose_phase()
        self.follow(decision.model, decision.period)
        self._ages.append((decision.step, self._on_for))
        self._on_for = (self._on_for + 1) * decision.mask
        self._paid += decision.mask
        if decision.step % _FORGET_EVERY == 0:
            self.watched = {n: t for n, t in self.watched.items() if not t.forget(decision.step - _MEMORY_STEPS)}

    def end(self, epoch: Epoch, in_view: Bools | None) -> Iterator[Paid]:
        """Yield the slots that are now to be judged: the empty ones and those of watched sensors, after any latency."""
        names, readings, watched = epoch.model.names, epoch.readings, self.watched
        paid = np.flatnonzero(epoch.mask if in_view is None else epoch.mask & in_view).tolist()
        if doubtful := [j for j in paid if j not in readings or names[j] in watched]:
            ages = next((ages for step, ages in self._ages if step == epoch.step), np.zeros(len(names), np.intp))
            self.waiting += [Paid(epoch, j, int(ages[j]), self.ended) for j in doubtful]
        waiting, self.waiting = self.waiting, []
        for slot in waiting:
            if timing := self.sensors.get(slot.name):
                if self.ended - slot.ended < self._patience(timing):
                    self.waiting.append(slot)
                else:
                    yield slot
        self.ended, self.last_ended = self.ended + 1, epoch.step

    def watch(self, name: str, full_slots: int) -> SensorTiming:
        """Return a sensor's timing, and stop taking it for ideal."""
        timing = self.sensors[name]
        if name not in self.watched:
            self.watched[name] = timing
            timing.watch(full_slots)
        return timing

    def is_warm(self, name: str) -> bool:
        """Say whether a sensor has been on for long enough to give a reading in the newest step."""
        return bool(self._on_for[self.places[name]] > self.sensors[name].warm_up.steps)

    def due(self, epoch: Epoch) -> Bools:
        """Return the sensors that are more likely than not to give a reading in the newest step, if they are on."""
        due = np.ones_like(epoch.mask)
        if self._model and epoch.model.names == self._model.names:
            for name, timing in self.watched.items():
                if epoch.mask[j := self.places[name]]:
                    due[j] = self.is_warm(name) and timing.chances(epoch.stamp, 1)[0] >= 0.5
        return due

    def figures(self, name: str) -> dict[str, str]:
        """Return a sensor's paid slots, its yield, and where it is not ideal, for diagnostics."""
        if not (paid := int(self._paid[self.places[name]]) if name in self.places else 0):
            return {"paid": "0"}
        if not (timing := self.watched.get(name)):
            return {"paid": str(paid), "yield": "1"}
        learned = {
            "rate": 1 / timing.cadence.period if timing.cadence else 0.0,
            "latency": timing.latency.seconds,
            "warm_up": timing.warm_up.steps * self._period,
            "arrival": timing.arrival * (timing.arrival < 1),
        }
        shown = {"yield": timing.recent_yield()} | {key: value for key, value in learned.items() if value}
        return {"paid": str(paid)} | {key: f"{value:.3g}" for key, value in shown.items()}

    def chances(self, start: float, steps: int) -> Floats | None:
        """Return the chance that a paid slot brings a reading, steps x sensors, or None where all are sure to."""
        unsure = {self.places[name]: t for name, t in self.watched.items() if not t.steady or t.weight < 1}
        if not unsure:
            return None
        slow = {j: timing.chances(start, steps) for j, timing in unsure.items() if not timing.steady}
        weights = np.ones(len(self.sensors))
        weights[list(unsure)] = [timing.weight for timing in unsure.values()]
        chances = np.broadcast_to(_rounded(weights), (steps, len(weights)))
        if slow:
            chances = chances.copy()
            chances[:, list(slow)] = _rounded(np.array(list(slow.values())).T)
        return chances

    def warm_ups(self) -> Indices | None:
        """Return for how many steps each sensor must be on before it gives a reading, or None where that is none."""
        if not any(timing.warm_up.steps for timing in self.watched.values()):
            return None
        return np.array([timing.warm_up.steps for timing in self.sensors.values()])

    def with_warm_ups(self, budget: Budget) -> Budget:
        """Return a budget that also holds each driver on until it is warm: the same object while nothing changes."""
        runs = {name: timing.warm_up.steps + 1 for name, timing in self.watched.items() if timing.warm_up.steps}
        if not runs:
            return budget
        if budget is not self._rules[0] or runs != self._rules[1]:
            rules = [MinOn(steps, sensors=(name,), where=f"{name}'s warm-up") for name, steps in runs.items()]
            self._rules = budget, runs, (*budget, *rules)
        return self._rules[2]

    def lag(self, least: float) -> float:
        """Return the seconds for which a step must be kept, for the latest sensor's readings to reach it."""
        needs, most = [least], _MOST_STRETCH * least
        for timing in self.watched.values():
            latency = timing.latency
            if latency.hint:
                needs.append(1.25 * latency.hint + self._period)
            if 0.8 * least < latency.seconds <= most + 1.25 * latency.hint:
                needs.append(1.25 * min(latency.longest, 2 * latency.seconds) + self._period)
        return max(needs)

    def _patience(self, timing: SensorTiming) -> int:
        """Return the steps to wait for a slot's reading."""
        return math.ceil(min(timing.latency.seconds / self._period - 1e-6, _MOST_PATIENCE))


def _detection(model: System, j: int) -> float | None:
    """Return the chance that a sensor reads a target in view, or None if it has no targets."""
    if isinstance(model, Team) and model.sensors[j].sees_targets:
        return model.devices[model.channels[j].device].detection
    return None


def _rounded(chances: Floats) -> Floats:
    return np.where(chances > 0, np.round(chances * _LEVELS).clip(1) / _LEVELS, 0.0)
