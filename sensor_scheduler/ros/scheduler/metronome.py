"""Wakes the node at the start of each step."""

import time
from collections.abc import Callable
from typing import cast

from rclpy.clock import Clock, ClockType, JumpThreshold, ROSClock
from rclpy.duration import Duration
from rclpy.node import Node

from sensor_scheduler.ros.scheduler.timeline import Now, Tick, Timeline

_LONGEST_SLEEP = 10**9  # nanoseconds
_PAUSE = 1.0  # wall seconds without simulated time moving, which count as a pause


class Metronome:
    """A ROS timer cannot do this job: it sleeps through a clock that is set back, and does not count what it missed."""

    def __init__(self, node: Node, on_tick: Callable[[Tick], None]) -> None:
        self._clock, self._on_tick = cast(ROSClock, node.get_clock()), on_tick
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
        if self._period and self._timeline.wait(self._now()) == 0:
            self._due.trigger()

    def _poll(self) -> None:
        if self._period is None:
            return
        if tick := self._timeline.tick(self._now(), self._period):
            self._on_tick(tick)
        now = self._now()
        wait = None if now.simulated else self._timeline.wait(now)
        self._alarm.timer_period_ns = _LONGEST_SLEEP if wait is None else min(max(wait, 1), _LONGEST_SLEEP)
        self._alarm.reset()
