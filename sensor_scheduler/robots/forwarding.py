"""Which of a driver's messages a gate passes: those that the filter will fuse. The caller owns the clock."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from sensor_scheduler.online.sensors.gate_report import covers
from sensor_scheduler.online.sensors.slots import OVERTIME, STAMPS_KEPT
from sensor_scheduler.robots.gate import Gate, Step

_MOST_HELD = 64 * 2**20  # bytes that may wait for a schedule
_LONGEST_LATENCY = 2.5  # seconds: the most that the filter learns by default


class Message(NamedTuple):
    """One of the driver's."""

    data: bytes
    stamp: float | None = None
    sensors: tuple[str, ...] = ()  # that it has readings of, where the gate's have a target each
    age: float = math.inf  # of its stamp, by the robot's own clock


class Forwarder:
    """Passes a message if the step that holds its stamp was paid for, however much later it comes.

    One that is ahead of the last schedule waits for the next. Without a stamp to believe, it goes by its arrival.
    """

    def __init__(self, gate: Gate, send: Callable[[bytes], None]) -> None:
        self.latched = False  # so the last message still holds, and passes when the sensor next comes on
        self.stamps: deque[float] = deque(maxlen=STAMPS_KEPT)
        self.empty_slots = 0
        self._gate, self._send = gate, send
        self._held: deque[Message] = deque()
        self._kept: Message | None = None
        self._open: dict[int, Step] = {}  # the paid steps that have no message yet
        self._last_step: Step | None = None
        self._overheard = 0  # messages until one from a step that was off has left the stamps
        self._latency = 0.0

    def offer(self, message: Message, now: float) -> None:
        """Take a message that has just come."""
        time = self._gate.scheduler_time(now)
        believed = message.stamp is not None and self._gate.believes(message.stamp, now)
        # Where the robot's whole clock is far behind, a driver that is switched on time would never have a paid stamp.
        if believed and time and message.stamp and time - message.stamp - abs(message.age) <= _LONGEST_LATENCY:
            self._latency, time = min(max(time - message.stamp, 0), _LONGEST_LATENCY), message.stamp
        else:
            message = message._replace(stamp=None)
        if time is not None and time not in self.stamps:
            self.stamps.append(time)
        self._held.append(message)
        self.update(now)

    def update(self, now: float) -> None:
        """Pass what has waited for a schedule. Call it after each, and whenever the gate moves on by itself."""
        current, time = self._gate.step(now), self._gate.scheduler_time(now) or 0.0
        if current and current != self._last_step:
            if self._last_step and current.start <= self._last_step.start:
                self._open.pop(current.number, None)  # its own schedule has come, late
            self._last_step = current
            if current.on:
                self._open[current.number] = current
        if self._kept and _is_wanted(self._kept, self._gate.on(now)):
            self._held.appendleft(self._kept)
            self._kept = None
        while self._held:
            stamp = self._held[0].stamp
            step = None if stamp is None else self._gate.step_at(stamp)
            early = step and current and step.start > current.start
            if early and len(self._held) * len(self._held[0].data) < _MOST_HELD:
                break
            if step and stamp is not None:
                self._decide(self._held.popleft(), step, stamp, step.on)
            else:
                self._decide(self._held.popleft(), current, time, self._gate.on(now))
        for step in list(self._open.values()):
            if not -step.period < time - step.start <= (1 + OVERTIME) * step.period + 1.25 * self._latency:
                del self._open[step.number]
                self.empty_slots += 1

    @property
    def hears_while_off(self) -> bool:
        """Whether the driver has lately gone on publishing well after its sensor went off."""
        return self._overheard > 0

    @property
    def awaits_reading(self) -> bool:
        """Whether a paid slot's message is still inside a driver with latency, which must not be stopped yet."""
        return any(self._latency > OVERTIME * step.period for step in self._open.values())

    def _decide(self, message: Message, step: Step | None, time: float, on: tuple[str, ...]) -> None:
        before = self._open.get(step.number - 1) if step and time - step.start < OVERTIME * step.period else None
        if not _is_wanted(message, on) and before:
            step, on = before, before.on
        wanted = _is_wanted(message, on)
        self._kept = message._replace(stamp=None) if self.latched and not wanted else None
        if wanted:
            self._send(message.data)
            if step:
                self._open.pop(step.number, None)
        earlier = self._gate.step_at(step.start - step.period / 2) if step and not on else None
        self._overheard = STAMPS_KEPT if earlier and not earlier.on else max(self._overheard - 1, 0)


def _is_wanted(message: Message, on: tuple[str, ...]) -> bool:
    return any(covers(on, name) for name in message.sensors) if message.sensors else bool(on)
