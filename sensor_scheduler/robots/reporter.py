"""When a gate reports to the scheduler, and what. Reports share the radio that the gate is there to spare."""

import math
from dataclasses import replace

from sensor_scheduler.online.sensors.gate_report import GateReport
from sensor_scheduler.robots.forwarding import Forwarder
from sensor_scheduler.robots.gate import Gate, Mode

_USUAL_PAUSE, _LEAST_PAUSE = 10.0, 1.0  # seconds
_REPEATS = 3  # of news, since the link that has just come back may lose some


class Reporter:
    """Reports seldom, but soon after an outage, and in place of a paid reading that did not come."""

    def __init__(self, gate: Gate, forwarder: Forwarder) -> None:
        self._gate, self._forwarder = gate, forwarder
        self._sent_at = -math.inf
        self._repeats = _REPEATS
        self._empty_slots = 0
        self._last: GateReport | None = None

    def note(self, mode: Mode) -> None:
        """Note what decides the gate's state."""
        if mode is Mode.DEFAULT:
            self._repeats = _REPEATS

    def due(self, now: float, *, stops_driver: bool, tell_stamps: bool) -> GateReport | None:
        """Return a report if it is time for one. Call it after each schedule."""
        pause, forwarder = abs(now - self._sent_at), self._forwarder
        emptied = forwarder.empty_slots > self._empty_slots
        if pause < _LEAST_PAUSE or (report := self._gate.report()) is None:
            return None
        # The stamps of a driver that stops show only when it was on.
        switches = stops_driver and not forwarder.hears_while_off
        stamps = tuple(round(stamp, 6) for stamp in forwarder.stamps) if tell_stamps and not switches else ()
        last, report = self._last, replace(report, stamps=stamps, switches=switches)
        news = (
            last is None or (last.gate, last.switches) != (report.gate, switches) or (emptied and last.stamps != stamps)
        )
        if not (self._repeats or news or pause >= _USUAL_PAUSE):
            return None
        self._last, self._sent_at, self._empty_slots = report, now, forwarder.empty_slots
        self._repeats = max(self._repeats - 1, 0)
        return report
