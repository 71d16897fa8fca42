"""Wakes the node at the start of each step."""

import math
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from rclpy.clock import JumpThreshold, ROSClock
from rclpy.duration import Duration
from rclpy.node import Node

from sensor_scheduler.ros.scheduler.timing.callback_groups import Slack, Turns
from sensor_scheduler.ros.scheduler.timing.timeline import Now, Tick, Timeline

LONGEST_SLEEP = 0.12  # seconds: just over the commonest step
_SHORTEST_SLEEP = 2e-4  # so that the executor gets its turn however far behind the steps are
_PAUSE = 1.0  # wall seconds without simulated time moving, which count as a pause
_HUSH = 0.05  # wall seconds before a tick in which no slow callback starts
_LEAST_TURN = 0.02  # wall seconds after a tick in which they always may


class Metronome:
    """Calls `on_tick` when a step starts, and `on_lull` when `lull` wall seconds have passed since either.

    A ROS timer cannot do this job. It sleeps through a clock that is set back and does not count what it missed, and
    rclpy's executor spends about as long on firing it as a small team's whole step takes. So this has its own thread.
    """

    def __init__(self, node: Node, turns: Turns, on_tick: Callable[[Tick], None], on_lull: Callable[[], None]) -> None:
        self.slack, self.lull = Slack(turns.lock), LONGEST_SLEEP
        self._clock, self._turn = cast(ROSClock, node.get_clock()), turns.lock
        self._on_tick, self._on_lull = on_tick, on_lull
        self._timeline = Timeline()
        self._period: float | None = None
        self._moved = self._called = self._ticked = time.monotonic()
        self._closed, self._failures = False, list[BaseException]()
        self._executor = node.create_guard_condition(self._raise_failure)
        # Unlike an Event's, a socket's timeout is on the monotonic clock in every Python.
        self._bell, self._rope = socket.socketpair()
        self._rope.setblocking(False)
        # Each /clock message is a jump. The callback runs inside rcl, so it only rings the bell.
        any_jump = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1))
        self._jumps = self._clock.create_jump_callback(any_jump, post_callback=self._on_jump)
        self._thread = threading.Thread(target=self._run, name="metronome", daemon=True)

    def start(self) -> None:
        """Begin to call back. There are no ticks until there is a period."""
        self._thread.start()

    def set_period(self, period: float) -> None:
        """Start ticking, or change the length of the steps to come."""
        if period != self._period:
            self._period = period
            self._timeline.shorten(self._now(), period)
            self._ring()

    def seconds_left(self) -> float | None:
        """Return the wall time until the next tick; None on simulated time, where that cannot be known."""
        now = self._now()
        return None if now.simulated else (self._timeline.wait(now) or 0) / 1e9

    def trouble(self) -> str | None:
        """Say why time does not pass, if it does not."""
        now = self._now()
        if now.simulated and not now.ros:
            return "no steps: use_sim_time is true, and no time has come on /clock yet"
        if now.simulated and time.monotonic() - self._moved > _PAUSE:
            return "no steps: /clock stands still; is the simulation or the recording paused?"
        return None

    def close(self) -> None:
        """Wait for a call under way, make no more, and let go of the node's clock."""
        if self._closed:
            return
        self._closed = True
        self._ring()
        if self._thread.is_alive():
            self._thread.join(1.0)
        self._jumps.unregister()
        self._bell.close()
        self._rope.close()

    def _now(self) -> Now:
        before, ros = time.monotonic_ns(), self._clock.now().nanoseconds
        return Now(ros, self._clock.ros_time_is_active, before, time.monotonic_ns())

    def _on_jump(self, _: object) -> None:
        self._moved = time.monotonic()
        if self._period is not None and self._timeline.wait(self._now()) == 0:
            self._ring()

    def _ring(self) -> None:
        with suppress(BlockingIOError):  # then it is ringing already
            self._rope.send(b".")

    def _run(self) -> None:
        try:
            while not self._closed:
                with self._turn:
                    seconds = self._poll()
                if select.select([self._bell], [], [], max(seconds, _SHORTEST_SLEEP))[0]:
                    self._bell.recv(4096)
        except BaseException as error:
            self._failures.append(error)
            if not self._closed:
                self._executor.trigger()

    def _poll(self) -> float:
        """Make the call that is due, if any, and return the seconds until the next."""
        started = time.monotonic()
        if self._period is not None and (tick := self._timeline.tick(self._now(), self._period)):
            self._called = started
            self._on_tick(tick)
            self._ticked = time.monotonic()
        elif started >= self._called + self.lull:
            self._called = started
            self._on_lull()
        wait, now = None if self._period is None else self.seconds_left(), time.monotonic()
        self.slack.until = math.inf if wait is None else max(now + wait - _HUSH, self._ticked + _LEAST_TURN)
        if self.slack.held_back:
            self.slack.held_back = False
            self._executor.trigger()
        return min(math.inf if wait is None else wait, self._called + self.lull - now)

    def _raise_failure(self) -> None:
        """End the spin, as a fault in any other callback would. A node with no ticks must not look alive."""
        if self._failures:
            raise self._failures[0]
