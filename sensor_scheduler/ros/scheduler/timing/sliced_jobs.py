"""Slow work that must take its turn with the ticks."""

import time
from collections.abc import Iterator

from rclpy.node import Node

_SLICE = 0.002  # seconds of chores between looks at the timers and topics


class Chores:
    """Runs long jobs a slice at a time, so that none holds up a mask.

    A job is a generator that yields wherever it may be paused. Jobs take turns.
    """

    def __init__(self, node: Node) -> None:
        self._jobs: dict[str, Iterator[None]] = {}
        self._more = node.create_guard_condition(self._work)

    def __contains__(self, name: str) -> bool:
        return name in self._jobs

    def start(self, name: str, job: Iterator[None]) -> None:
        """Begin a job, in place of any unfinished one of that name."""
        self._jobs[name] = job
        self._more.trigger()

    def start_now(self, name: str, job: Iterator[None]) -> None:
        """Begin a job with a first slice. A short one then spares the executor two rounds of waiting."""
        self._jobs.pop(name, None)
        self._advance(name, job, time.monotonic() + _SLICE)
        if self._jobs:
            self._more.trigger()

    def _work(self) -> None:
        deadline = time.monotonic() + _SLICE
        while self._jobs and time.monotonic() < deadline:
            name = next(iter(self._jobs))
            self._advance(name, self._jobs.pop(name), deadline)
        if self._jobs:
            self._more.trigger()

    def _advance(self, name: str, job: Iterator[None], deadline: float) -> None:
        for _ in job:
            if time.monotonic() >= deadline:
                self._jobs.setdefault(name, job)
                return
