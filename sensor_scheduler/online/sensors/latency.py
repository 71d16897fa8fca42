"""How long after its stamp a sensor's reading arrives."""

from collections import deque
from statistics import median

_STEPS_KEPT, _STEPS_NEEDED = 5, 3  # in which late readings came; a backlog that comes at once is not a latency


class Latency:
    """The hint, until late readings have shown another. Readings that come within their own step cost nothing."""

    def __init__(self, hint: float | None) -> None:
        self.hint = self.seconds = self.longest = hint or 0.0
        self._late: deque[tuple[int, float]] = deque(maxlen=_STEPS_KEPT)

    def add(self, step: int, seconds: float) -> None:
        """Take the age of a reading that came during some step, after its own had ended."""
        if self._late and self._late[-1][0] == step:
            seconds = max(seconds, self._late.pop()[1])
        self._late.append((step, seconds))
        if len(self._late) >= _STEPS_NEEDED:
            ages = [age for _, age in self._late]
            self.seconds, self.longest = median(ages), max(ages)

    def forget(self, before: int) -> None:
        """Go back to the hint if nothing has been late since a step."""
        if self._late and self._late[-1][0] < before:
            self._late.clear()
            self.seconds = self.longest = self.hint
