"""Whether one sensor is on right now, given the schedules heard so far. The caller owns the clock."""

import math
from collections import deque
from enum import Enum

from sensor_scheduler.robots.schedule import Schedule

# The share of a step that a gate waits for the next schedule before it moves on along the last one. Without it,
# every step would open with a flicker of the old plan, which spends energy that the scheduler never charged.
GRACE = 0.25

_DELAYS_KEPT = 20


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

    def __init__(self, sensor: str, *, default_on: bool = False, shared_clock: bool = False) -> None:
        self._sensor = sensor
        self._default_on = default_on
        self._shared_clock = shared_clock
        self._schedule: Schedule | None = None
        self._start = 0.0  # of the schedule, on the caller's clock
        self._delays: deque[float] = deque(maxlen=_DELAYS_KEPT)

    def hear(self, schedule: Schedule, now: float) -> None:
        """Take a schedule that arrived at `now`."""
        if not (self._schedule and schedule.follows(self._schedule)):
            self._delays.clear()
        self._delays.append(0.0 if self._shared_clock else now - schedule.stamp)
        self._schedule = schedule
        self._start = schedule.stamp + min(self._delays)

    def is_on(self, now: float) -> bool:
        """Say whether the sensor is on."""
        row = self._row(now)
        if self._schedule is None or row is None:
            return self._default_on
        return self._sensor in self._schedule.active[row]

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

    def _row(self, now: float) -> int | None:
        if self._schedule is None:
            return None
        period, rows = self._schedule.period, len(self._schedule.active)
        # A shared clock may trail the scheduler's a little. Further back, the simulation was reset.
        if now < self._start - max(period, 1.0):
            return None
        elapsed = (now - self._start) / period - GRACE
        return int(max(elapsed, 0)) if elapsed < rows else None
