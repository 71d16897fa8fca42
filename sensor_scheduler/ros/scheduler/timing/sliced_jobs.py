"""Long work that shares the step timer's thread with the ticks."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple


class _Job(NamedTuple):
    slices: Iterator[None]
    slow: bool


class SlicedJobs:
    """Runs long jobs in turn, a slice at a time, so that none holds up a mask.

    A job is a generator that yields wherever it may be paused. A slow one may go tens of milliseconds without.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self._jobs: dict[str, _Job] = {}
        self._wake = wake

    def __contains__(self, name: str) -> bool:
        return name in self._jobs

    def start(self, name: str, slices: Iterator[None], *, slow: bool = False) -> None:
        """Begin a job, in place of any unfinished one of that name. Any thread may call this."""
        self._jobs[name] = _Job(slices, slow)
        self._wake()

    def next_job(self, *, allow_slow: bool) -> str | None:
        """Return the name of the job whose turn it is."""
        return next((name for name, job in self._jobs.copy().items() if allow_slow or not job.slow), None)

    def work(self, seconds: float, *, allow_slow: bool) -> None:
        """Advance the jobs for about some time."""
        deadline = time.monotonic() + seconds
        while name := self.next_job(allow_slow=allow_slow):
            job = self._jobs.pop(name)
            for _ in job.slices:
                if time.monotonic() >= deadline:
                    self._jobs.setdefault(name, job)
                    return
