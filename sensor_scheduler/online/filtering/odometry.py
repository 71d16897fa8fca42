"""Each robot's recent twists, and how far they carry it between two times."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from sensor_scheduler.problem.robots.robot import Odometry, Triple

_MAX_TWISTS = 20_000  # kept for one robot
_LEAST_SILENCE = 2.0  # seconds
_SILENT_INTERVALS = 10  # of the usual time between twists


class Twist(NamedTuple):
    """A speed and a turn rate as reported, which hold from a time until the next."""

    time: float
    speed: float
    turn_rate: float


class Twists:
    """The twists by robot name, oldest first."""

    def __init__(self) -> None:
        self._twists: dict[str, list[Twist]] = {}
        self._intervals: dict[str, float] = {}  # a running mean of the time between them

    def add(self, robot: str, twist: Twist) -> None:
        """Take one, in any order. It replaces another of the same time."""
        twists = self._twists.setdefault(robot, [])
        if twists and (gap := twist.time - twists[-1].time) > 0:
            self._intervals[robot] = 0.8 * self._intervals.get(robot, gap) + 0.2 * gap
        i = bisect_left(twists, (twist.time,))
        twists[i : i + (i < len(twists) and twists[i].time == twist.time)] = [twist]
        del twists[:-_MAX_TWISTS]

    def latest(self, robot: str) -> Twist | None:
        """Return a robot's newest twist."""
        return twists[-1] if (twists := self._twists.get(robot)) else None

    def is_silent(self, robot: str, time: float) -> bool:
        """Say whether twists that came regularly have stopped by a time."""
        newest, usual = self.latest(robot), self._intervals.get(robot, math.inf)
        return newest is not None and time - newest.time > max(_LEAST_SILENCE, _SILENT_INTERVALS * usual)

    def forget(self, before: float, after: float = math.inf) -> None:
        """Drop the twists that were over before one time, and those from after another."""
        for twists in self._twists.values():
            del twists[bisect_right(twists, (after,)) :]
            del twists[: max(bisect_right(twists, (before,)) - 1, 0)]

    def keep_only(self, robots: set[str]) -> None:
        """Drop the twists of robots that have left."""
        for robot in self._twists.keys() - robots:
            del self._twists[robot]
            self._intervals.pop(robot, None)

    def copy(self) -> "Twists":
        """Return the twists as they stand, for another thread."""
        other = Twists()
        other._twists = {robot: twists.copy() for robot, twists in self._twists.items()}
        other._intervals = self._intervals.copy()
        return other

    def travel(self, robot: str, odometry: Odometry, start: float, end: float) -> Triple:
        """Return the x, y and yaw covered from one time to another, in the frame at the first. Time may run back."""
        if end < start:
            x, y, yaw = self.travel(robot, odometry, end, start)
            return -x * math.cos(yaw) - y * math.sin(yaw), x * math.sin(yaw) - y * math.cos(yaw), -yaw
        twists, start, end = self._twists.get(robot, []), start + odometry.delay, end + odometry.delay
        (speed_gain, turn_gain), (speed_bias, turn_bias) = odometry.gains, odometry.bias
        x = y = yaw = 0.0
        for i in range(max(bisect_right(twists, (start,)) - 1, 0), bisect_left(twists, (end,))):
            time, speed, turn_rate = twists[i]
            if not (speed or turn_rate):
                continue
            seconds = (min(twists[i + 1].time, end) if i + 1 < len(twists) else end) - max(time, start)
            half = (turn_gain * turn_rate + turn_bias) * seconds / 2
            speed *= math.exp(min(-odometry.drag * abs(turn_rate), 1.0))
            chord = (speed_gain * speed + speed_bias) * seconds * (math.sin(half) / half if half else 1.0)
            heading = yaw + half + odometry.slip
            x, y, yaw = x + chord * math.cos(heading), y + chord * math.sin(heading), yaw + 2 * half
        return x, y, yaw
