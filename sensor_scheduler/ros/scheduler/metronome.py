"""Wakes the node at the start of each step."""

import math
import time
from collections.abc import Callable
from typing import cast

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType, JumpThreshold, ROSClock
from rclpy.duration import Duration
from rclpy.node import Node

from sensor_scheduler.ros.scheduler.timeline import Now, Tick, Timeline

_LONGEST_SLEEP = 1.0  # seconds
_PAUSE = 1.0  # wall seconds without simulated time moving, which count as a pause
_HUSH = 0.05  # wall seconds before a tick in which no slow callback starts
_LEAST_TURN = 0.02  # wall seconds after a tick in which they always may


class _NotBeforeATick(ReentrantCallbackGroup):
    until = math.inf

    def can_execute(self, entity: object) -> bool:
        return time.monotonic() < self.until


class Metronome:
    """A ROS timer cannot do this job: it sleeps through a clock that is set back, and does not count what it missed."""

    def __init__(self, node: Node, on_tick: Callable[[Tick], None]) -> None:
        self._clock, self._on_tick = cast(ROSClock, node.get_clock()), on_tick
        self.slack = _NotBeforeATick()  # for callbacks that may be slow, and cannot be cut into slices
        self._timeline = Timeline()
        self._period: float | None = None
        self._moved = time.monotonic()
        self._alarm = node.create_timer(1.0, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._due = node.create_guard_condition(self._poll)
        # Each /clock message is a jump. The callback runs inside rcl, so it only asks for a poll.
        any_jump = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1))
        self._jumps = self._clock.create_jump_callback(any_jump, post_callback=self._on_jump)

    def set_period(self, period: float) -> None:
        """Start ticking, or change the length of the steps to come."""
        if period != self._period:
            self._period = period
            self._timeline.shorten(self._now(), period)
            self._due.trigger()

    def seconds_left(self) -> float | None:
        """Return the wall time until the next tick; None on simulated time, where that cannot be known."""
        now = self._now()
        return None if now.simulated else (self._timeline.wait(now) or 0) / 1e9

    def is_due(self) -> bool:
        """Say whether a tick is about to come."""
        return self._period is not None and self._timeline.wait(self._now()) == 0

    def trouble(self) -> str | None:
        """Say why time does not pass, if it does not."""
        now = self._now()
        if now.simulated and not now.ros:
            return "no steps: use_sim_time is true, and no time has come on /clock yet"
        if now.simulated and time.monotonic() - self._moved > _PAUSE:
            return "no steps: /clock stands still; is the simulation or the recording paused?"
        return None

    def close(self) -> None:
        """Let go of the node's clock."""
        self._jumps.unregister()

    def _now(self) -> Now:
        before, ros = time.monotonic_ns(), self._clock.now().nanoseconds
        return Now(ros, self._clock.ros_time_is_active, before, time.monotonic_ns())

    def _on_jump(self, _: object) -> None:
        self._moved = time.monotonic()
        if self.is_due():
            self._due.trigger()

    def _poll(self) -> None:
        if self._period is None:
            return
        if tick := self._timeline.tick(self._now(), self._period):
            self._on_tick(tick)
        wait = self.seconds_left()
        self._alarm.timer_period_ns = max(round(1e9 * min(_LONGEST_SLEEP, math.inf if wait is None else wait)), 1)
        self._alarm.reset()
        self.slack.until = math.inf if wait is None else time.monotonic() + max(wait - _HUSH, _LEAST_TURN)
