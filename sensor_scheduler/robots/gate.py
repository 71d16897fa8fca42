"""Whether a sensor is on, now or at some stamp, given the schedules heard so far. The caller owns the clock."""

import math
import secrets
from collections import Counter, deque
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from sensor_scheduler.online.sensors.gate_report import EVERY_TARGET, GateReport, covers
from sensor_scheduler.online.sensors.slots import STAMP_ROUNDING
from sensor_scheduler.robots.schedule import Schedule

# The share of a step that a gate waits for the next schedule before it moves on along the last one. Without it,
# every step would open with a flicker of the old plan, which spends energy that the scheduler never charged.
GRACE = 0.25

_DELAYS_KEPT = 20
_OLDEST_STAMP, _MOST_SCHEDULES = 30.0, 1000  # seconds, and schedules, beyond which a stamp is another clock's


class Step(NamedTuple):
    """One of the scheduler's steps, as a gate played it."""

    number: int
    start: float  # on the scheduler's clock
    period: float
    on: tuple[str, ...]  # of the gate's own sensors


class Mode(Enum):
    """What decides the gate's state."""

    WAITING = "no schedule heard yet"
    FOLLOWING = "following the scheduler"
    COASTING = "the scheduler is silent; playing the rest of its last schedule"
    DEFAULT = "the scheduler is silent and its last schedule has run out"


class Gate:
    """Follows the newest schedule, then the rest of it, then the default.

    With `shared_clock`, as in a simulation, `now` is the scheduler's own time. Otherwise it may be any steady clock:
    the least recent difference between a schedule's arrival and its stamp is the offset between the two clocks plus
    the network's shortest delay. So neither a skewed host nor a schedule that was sent again shifts the plan.
    """

    def __init__(
        self, *sensors: str, default_on: bool = False, shared_clock: bool = False, now: float | None = None
    ) -> None:
        self.sensors = sensors  # that share a topic or a driver
        self._default = sensors if default_on else ()
        self._has_globs = any(name.endswith(EVERY_TARGET) for name in sensors)
        self._shared_clock, self._created = shared_clock, now
        self._schedule: Schedule | None = None
        self._history: deque[Schedule] = deque(maxlen=_MOST_SCHEDULES)
        self._start = 0.0  # of the schedule, on the caller's clock
        self._delays: deque[float] = deque(maxlen=_DELAYS_KEPT)
        self._count_id, self._since, self._unplanned = "", 0, 0
        self._planned: Counter[str] = Counter()

    def hear(self, schedule: Schedule, now: float) -> None:
        """Take a schedule that arrived at `now`."""
        last, schedule = self._schedule, replace(schedule, active=tuple(map(self._own, schedule.active)))
        if last and schedule.follows(last):
            played = last.active[: schedule.step - last.step]
            self._planned.update(name for names in played for name in names)
            self._unplanned += bool(self._default) * (schedule.step - last.step - len(played))
        else:
            self._delays.clear()
            waited = 0.0 if last or self._created is None else max(now - self._created, 0) / schedule.period
            self._count_id, self._since = secrets.token_hex(4), schedule.step - int(min(waited, schedule.step))
            self._planned, self._unplanned = Counter(), bool(self._default) * (schedule.step - self._since)
        if last and schedule.stamp <= last.stamp:
            self._history.clear()
        self._delays.append(0.0 if self._shared_clock else now - schedule.stamp)
        self._schedule = schedule
        self._history.append(schedule)
        self._start = schedule.stamp + min(self._delays)

    def is_on(self, now: float) -> bool:
        """Say whether any of the sensors is on."""
        return bool(self.on(now))

    def on(self, now: float) -> tuple[str, ...]:
        """Return the sensors that are on."""
        step = self.step(now)
        return step.on if step else self._default

    def step(self, now: float) -> Step | None:
        """Return the step that the gate is playing; None while it is on its default."""
        row = self._row(now)
        return None if self._schedule is None or row is None else self._step(self._schedule, row)

    def step_at(self, stamp: float) -> Step | None:
        """Return the step that holds a time on the scheduler's clock; None if that is before all that were heard."""
        for schedule in reversed(self._history):
            if (elapsed := stamp + STAMP_ROUNDING - schedule.stamp) >= 0:
                return self._step(schedule, int(elapsed / schedule.period))
        return None

    def scheduler_time(self, now: float) -> float | None:
        """Return the time on the scheduler's clock, once a schedule has told it."""
        return None if self._schedule is None else now - self._start + self._schedule.stamp

    def believes(self, stamp: float, now: float) -> bool:
        """Say whether a stamp is near enough to be on the scheduler's clock. Ahead, the limit is the filter's."""
        time = self.scheduler_time(now)
        if time is None or self._schedule is None:
            return False
        return -_OLDEST_STAMP < stamp - time <= max(2 * self._schedule.period, 0.1)

    def report(self) -> GateReport | None:
        """Return what was spent before the newest schedule's step."""
        if self._schedule is None:
            return None
        step, planned = self._schedule.step, dict(self._planned)
        return GateReport(self._count_id, self.sensors, self._since, step, planned, self._unplanned)

    def mode(self, now: float) -> Mode:
        """Say why."""
        if self._schedule is None:
            return Mode.WAITING
        return {None: Mode.DEFAULT, 0: Mode.FOLLOWING}.get(self._row(now), Mode.COASTING)

    def next_change(self, now: float) -> float:
        """Return when the gate moves on unless a schedule comes first; infinity once it is on its default."""
        row = self._row(now)
        if self._schedule is None or row is None:
            return math.inf
        return self._start + (row + 1 + GRACE) * self._schedule.period

    def _own(self, names: frozenset[str]) -> frozenset[str]:
        if self._has_globs:
            return frozenset(name for name in names if covers(self.sensors, name))
        return names.intersection(self.sensors)

    def _step(self, schedule: Schedule, row: int) -> Step:
        on = tuple(schedule.active[row]) if row < len(schedule.active) else self._default
        return Step(schedule.step + row, schedule.stamp + row * schedule.period, schedule.period, on)

    def _row(self, now: float) -> int | None:
        if self._schedule is None:
            return None
        period, rows = self._schedule.period, len(self._schedule.active)
        # A shared clock may trail the scheduler's a little. Further back, the simulation was reset.
        if now < self._start - max(period, 1.0):
            return None
        elapsed = (now - self._start) / period - GRACE
        return int(max(elapsed, 0)) if elapsed < rows else None
