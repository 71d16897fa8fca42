"""The node's own thread, which starts each step and works on jobs in between."""

import math
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node

from sensor_scheduler.ros.scheduler.timing.sliced_jobs import SlicedJobs
from sensor_scheduler.ros.scheduler.timing.timeline import Now, Tick, Timeline

LONGEST_SLEEP = 0.12  # seconds: just over the commonest step
_SHORTEST_SLEEP = 2e-4  # so that the executor gets the lock however far behind the steps are
_SLICE = 0.002  # seconds of jobs between looks at the clock
_PAUSE = 1.0  # wall seconds without simulated time moving, which count as a pause
_AFTER_TICK = 0.02  # wall seconds after a tick in which any job may run, so that none starves


class StepTimer:
    """Calls `on_tick` when a step starts, and `on_poll` when `poll_period` wall seconds have passed since either.

    A ROS timer cannot do this job. It sleeps through a clock that is set back and does not count what it missed, and
    rclpy's executor spends about as long on firing it as a small team's whole step takes.
    """

    def __init__(
        self, node: Node, lock: threading.Lock, on_tick: Callable[[Tick], None], on_poll: Callable[[], None]
    ) -> None:
        self.jobs, self.poll_period = SlicedJobs(self._wake), LONGEST_SLEEP
        self._clock: Any = node.get_clock()  # a ROSClock until Kilted, and a Clock from Lyrical on
        self._lock, self._on_tick, self._on_poll = lock, on_tick, on_poll
        self._timeline = Timeline()
        self._period: float | None = None
        self._moved = self._called = self._ticked = time.monotonic()
        self._closed, self._failures = False, list[BaseException]()
        self._failed = node.create_guard_condition(self._raise_failure)
        # Unlike an Event's, a socket's timeout is on the monotonic clock in every Python.
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._jumps = on_clock_message(node, self._on_clock)
        self._thread = threading.Thread(target=self._run, name="steps", daemon=True)

    def start(self) -> None:
        """Begin to call back. There are no ticks until there is a period."""
        self._thread.start()

    def set_period(self, period: float) -> None:
        """Start ticking, or change the length of the steps to come."""
        if period != self._period:
            self._period = period
            self._timeline.shorten(self._now(), period)
            self._wake()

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
        self._wake()
        if self._thread.is_alive():
            self._thread.join(1.0)
        self._jumps.unregister()
        self._wake_reader.close()
        self._wake_writer.close()

    def _now(self) -> Now:
        before, ros = time.monotonic_ns(), self._clock.now().nanoseconds
        return Now(ros, self._clock.ros_time_is_active, before, time.monotonic_ns())

    def _on_clock(self) -> None:
        self._moved = time.monotonic()
        if self._period is not None and self._timeline.wait(self._now()) == 0:
            self._wake()

    def _wake(self) -> None:
        if threading.current_thread() is not self._thread:
            with suppress(OSError):  # it has been woken already, or has ended
                self._wake_writer.send(b".")

    def _run(self) -> None:
        try:
            while not self._closed:
                with self._lock:
                    seconds = self._call()
                if select.select([self._wake_reader], [], [], max(seconds, _SHORTEST_SLEEP))[0]:
                    self._wake_reader.recv(4096)
        except BaseException as error:
            self._failures.append(error)
            if not self._closed:
                self._failed.trigger()

    def _call(self) -> float:
        """Do what is due, and return the seconds until there is more."""
        started, period = time.monotonic(), self._period
        if period is not None and (tick := self._timeline.tick(self._now(), period)):
            self._called = started
            self._on_tick(tick)
            self._ticked = time.monotonic()
        elif started >= self._called + self.poll_period:
            self._called = started
            self._on_poll()
        left = None if period is None else self.seconds_left()
        due = time.monotonic() + (math.inf if left is None else left)
        room = math.inf if left is None or time.monotonic() < self._ticked + _AFTER_TICK else left
        self.jobs.work(_SLICE if left is None else min(max(left, _SHORTEST_SLEEP), _SLICE), room)
        if self._period != period or self.jobs.next_job(room):
            return 0.0
        return min(due, self._called + self.poll_period) - time.monotonic()

    def _raise_failure(self) -> None:
        """End the spin, as a fault in any other callback would. A node with no ticks must not look alive."""
        if self._failures:
            raise self._failures[0]


def on_clock_message(node: Node, callback: Callable[[], None]) -> Any:
    """Call back whenever simulated time moves, until the result's `unregister`. That runs inside rcl: be brief."""
    any_jump = JumpThreshold(min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1))
    return node.get_clock().create_jump_callback(any_jump, post_callback=lambda _: callback())
