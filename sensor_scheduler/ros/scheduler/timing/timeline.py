"""When steps start, on a clock that may pause, jump or go back. All times are whole nanoseconds."""

from typing import NamedTuple

_OFFSET_NOISE = 2_000_000


class Now(NamedTuple):
    """ROS time, read between two looks at a steady clock."""

    ros: int
    simulated: bool
    steady_before: int
    steady: int

    @property
    def pace(self) -> int:
        """The clock that spaces the steps. System time may be set, so it only labels them."""
        return self.ros if self.simulated else self.steady


class Tick(NamedTuple):
    """The start of a step."""

    stamp: float  # seconds of ROS time
    missed: int = 0  # steps that passed since the last tick, and never ran
    restart: bool = False  # this is another time line, on which the past never happened
    clock_step: float = 0.0  # seconds by which system time was set since the last tick


class Timeline:
    """Steps lie on a grid from the first tick, so that lateness never adds up."""

    def __init__(self) -> None:
        self._start: int | None = None  # of the current step, on the pace clock
        self._end = 0
        self._period = 1
        self._simulated = False
        self._offset = 0  # ROS time less the pace clock

    def wait(self, now: Now) -> int | None:
        """Return the time until the next tick; None while simulated time has not begun."""
        if now.simulated and not now.ros:
            return None
        return 0 if self._start is None or self._went_back(now) else max(self._end - now.pace, 0)

    def tick(self, now: Now, period: float) -> Tick | None:
        """Start a step of `period` seconds, if one is due."""
        if self.wait(now) != 0:
            return None
        restart, missed, clock_step = self._went_back(now), 0, 0
        offset = 0 if now.simulated else now.ros - (now.steady_before + now.steady) // 2
        if restart or self._start is None:
            self._start, self._simulated, self._offset = now.pace, now.simulated, offset
        else:
            missed = (now.pace - self._end) // self._period
            self._start = self._end + missed * self._period
            if abs(offset - self._offset) > _OFFSET_NOISE + now.steady - now.steady_before:
                clock_step, self._offset = offset - self._offset, offset
        self._period = _nanoseconds(period)
        self._end = self._start + self._period
        return Tick((self._start + self._offset) / 1e9, missed, restart, clock_step / 1e9)

    def shorten(self, now: Now, period: float) -> None:
        """End the current step early, where it would outlast a step of the new, shorter period."""
        if self._start is not None and (end := max(self._start + _nanoseconds(period), now.pace)) < self._end:
            self._end, self._period = end, _nanoseconds(period)

    def _went_back(self, now: Now) -> bool:
        return self._start is not None and (now.simulated != self._simulated or now.pace < self._start)


def _nanoseconds(seconds: float) -> int:
    return round(min(seconds, 1e12) * 1e9)
