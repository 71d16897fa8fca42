"""Pass over most messages of sensors that are off: there are most of them, and they are never fused."""

import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

from sensor_scheduler.online.record import Decision

_SAMPLE_PERIOD = 0.5  # wall seconds between looks at a sensor that is off, for its health
_MARGIN = 1e-5  # seconds at each end of a step, within which only the loop decides where a stamp belongs
_STEPS_KEPT = 8


class RecentMasks:
    """Which sensors were on in the last few steps."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, float, frozenset[str]]] = deque(maxlen=_STEPS_KEPT)  # start, end, sensors on
        self._last: Decision | None = None

    def note(self, decision: Decision) -> None:
        """Take the step that has just begun. In any that were missed before it, the gates followed the last plan."""
        last, self._last = self._last, decision
        if last is None or decision.step <= last.step or decision.stamp <= last.stamp:
            self._steps.clear()
        elif (gap := decision.step - last.step) <= _STEPS_KEPT and decision.period == last.period:
            for k, row in enumerate(last.plan[1:gap], 1):
                self._add(decision.stamp - (gap - k) * last.period, last.period, compress(last.model.names, row))
        self._add(decision.stamp, decision.period, decision.active)

    def were_off(self, names: Iterable[str], moment: float) -> bool:
        """Say whether some sensors are all known to have been off at a time."""
        for start, end, active in reversed(self._steps):
            if start - _MARGIN <= moment:
                return start + _MARGIN < moment < end - _MARGIN and active.isdisjoint(names)
        return False

    def _add(self, start: float, period: float, active: Iterable[str]) -> None:
        self._steps.append((start, start + period, frozenset(active)))


class TopicSieve:
    """Says whether a serialised message of one topic is worth reading. Where in doubt, it is."""

    def __init__(self, kind: Any, masks: RecentMasks, sensors: Callable[[], Iterable[str]]) -> None:
        fields = kind.get_fields_and_field_types()
        self._leads_with_stamp = next(iter(fields.items()), None) == ("header", "std_msgs/Header")
        self._hides_stamp = not self._leads_with_stamp and ("header" in fields or "stamp" in fields)
        self._masks, self._sensors = masks, sensors
        self._next_sample = 0.0

    def __call__(self, serialised: bytes, arrival: float) -> bool:
        if self._hides_stamp or time.monotonic() >= self._next_sample:
            self._next_sample = time.monotonic() + _SAMPLE_PERIOD
            return True
        stamp = _leading_stamp(serialised) if self._leads_with_stamp else 0.0
        return not self._masks.were_off(self._sensors(), stamp or arrival)


def _leading_stamp(serialised: bytes) -> float:
    """CDR has four bytes that give the byte order, and then the fields in turn."""
    if len(serialised) < 12:
        return 0.0
    seconds, nanoseconds = struct.unpack_from("<iI" if serialised[1] & 1 else ">iI", serialised, 4)
    return float(seconds + 1e-9 * nanoseconds)
