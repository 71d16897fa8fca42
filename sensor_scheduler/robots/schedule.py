"""Reading the scheduler's `schedule` messages."""

from collections.abc import Mapping
from dataclasses import dataclass

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import parse_text

_JITTER = 0.25  # of a step


@dataclass(frozen=True)
class Schedule:
    """Which sensors are on, from one step to the end of the scheduler's horizon."""

    step: int
    stamp: float  # when that step starts, in seconds of ROS time
    period: float
    active: tuple[frozenset[str], ...]  # names per step; the first is the step's own mask

    def follows(self, earlier: "Schedule") -> bool:
        """Say whether this is a later step of the same run, with no restart or clock step in between."""
        steps = self.step - earlier.step
        return steps > 0 and abs((self.stamp - earlier.stamp) / earlier.period - steps) <= _JITTER


def parse_schedule(text: str) -> Schedule:
    """Read one message. Unknown keys are passed over, so that robots can run an older release than their scheduler."""
    given = parse_text(text, "schedule")
    if not isinstance(given, Mapping):
        raise InputError(f"schedule must be a JSON object, not {values.show(given)}")
    for key in ("step", "stamp", "period", "active"):
        if key not in given:
            raise InputError(f"schedule.{key} is missing")
    steps = values.sequence(given["active"], "schedule.active")
    if not steps or not all(isinstance(names, list) and all(isinstance(n, str) for n in names) for names in steps):
        raise InputError("schedule.active must hold a list of names for each step")
    return Schedule(
        step=values.integer(given["step"], "schedule.step"),
        stamp=values.number(given["stamp"], "schedule.stamp"),
        period=values.positive(given["period"], "schedule.period"),
        active=tuple(map(frozenset, steps)),
    )
