"""Long work that shares the step timer's thread with the ticks."""

import time
from collections.abc import Callable, Iterator

_MEMORY = 0.9  # how much of a job's longest stretch is still expected after each slice


class SlicedJobs:
    """Runs long jobs in turn, a slice at a time, so that none holds up a mask.

    A job is a generator that yields wherever it may be paused. How long it goes without is learned under its name,
    and it rests while there is less time than that.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        self._jobs: dict[str, Iterator[None]] = {}
        self._stretches: dict[str, float] = {}  # seconds
        self._wake = wake

    def __contains__(self, name: str) -> bool:
        return name in self._jobs

    def start(self, name: str, job: Iterator[None], *, stretch: float | None = None) -> None:
        """Begin a job, in place of any unfinished one of that name. Any thread may call this."""
        if stretch is not None:
            self._stretches[name] = stretch
        self._jobs[name] = job
        self._wake()

    def next_job(self, room: float) -> str | None:
        """Return the job whose turn it is, among those that should pause again within some seconds."""
        return next((name for name in list(self._jobs) if self._stretches.get(name, 0) <= room), None)

    def work(self, seconds: float, room: float) -> None:
        """Advance such jobs for about some time."""
        deadline = (now := time.monotonic()) + seconds
        while now < deadline and (name := self.next_job(room)):
            job, longest, done = self._jobs.pop(name), _MEMORY * self._stretches.get(name, 0), False
            while now < deadline and not done:
                done = next(job, True) is True
                before, now = now, time.monotonic()
                longest = max(longest, now - before)
            self._stretches[name] = longest
            if not done:
                self._jobs.setdefault(name, job)
