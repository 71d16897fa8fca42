"""Read what `LogContext` wrote. An older log has less of it, and a part that is malformed is left out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.online.record import StepRecord

_Part = TypeVar("_Part")


class Window(NamedTuple):
    """Each group of sensors may use at most `limit` in any so many steps."""

    limit: float
    steps: int
    groups: tuple[tuple[str, ...], ...]


class Kept(NamedTuple):
    """An entry of `least_energy`: the root of some states' summed variances is to stay within a limit."""

    name: str
    within: float
    states: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Header:
    """The documents under which some steps ran."""

    sensors: tuple[str, ...]
    states: tuple[str, ...]
    energy: dict[str, float]  # of each sensor's activation
    landmarks: dict[str, Floats]  # x and y
    windows: tuple[Window, ...]  # on energy
    slots: tuple[Window, ...]  # on how many sensors are on in a step
    batteries: tuple[tuple[float, int], ...]  # each rule's charge, and the steps that it must last
    keep: tuple[Kept, ...]

    @classmethod
    def of(cls, record: StepRecord) -> "Header":
        """Read the keys of one line."""

        def part(key: str, read: Callable[[Any], _Part], empty: _Part) -> _Part:
            try:
                return read(record.extra[key])
            except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
                return empty

        def window(rule: Any, key: str) -> Window:
            groups = tuple(tuple(sensors[j] for j in group) for group in rule["groups"])
            return Window(_number(rule[key]), _steps(rule.get("window", 1)), groups)

        def kept(entry: Any) -> Kept:
            states = tuple(range(len(record.variance))[i] for i in entry["states"])
            return Kept(str(entry["name"]), _number(entry["within"]), states)

        sensors: tuple[str, ...] = part("sensors", _names, ())
        return cls(
            sensors=sensors,
            states=part("states", _names, ()),
            energy=part("sensor_energy", lambda costs: dict(zip(sensors, map(_number, costs), strict=True)), {}),
            landmarks=part("landmarks", lambda places: {name: _point(at) for name, at in places.items()}, {}),
            windows=part("windows", lambda rules: tuple(window(rule, "energy") for rule in rules), ()),
            slots=part("slots", lambda rules: tuple(window(rule, "per_step") for rule in rules), ()),
            batteries=part("batteries", lambda rules: tuple(map(_battery, rules)), ()),
            keep=part("keep", lambda entries: tuple(map(kept, entries)), ()),
        )

    def deviations(self, record: StepRecord) -> Floats:
        """Return what each entry of `keep` limits, after a step."""
        entries, states = self._kept_states
        if len(record.variance) <= states.max(initial=-1):
            return np.full(len(self.keep), np.nan)
        return np.sqrt(np.abs(np.bincount(entries, record.variance[states], len(self.keep))))

    @cached_property
    def _kept_states(self) -> tuple[Indices, Indices]:
        pairs = np.array([(j, i) for j, entry in enumerate(self.keep) for i in entry.states], np.intp).reshape(-1, 2)
        return pairs[:, 0], pairs[:, 1]


def has_header(record: StepRecord) -> bool:
    """Say whether a line describes the documents."""
    return "sensors" in record.extra


def stretches(records: Sequence[StepRecord]) -> Iterator[tuple[Header, slice]]:
    """Yield each header of a log, and the records that it describes."""
    starts = [i for i, record in enumerate(records) if i == 0 or has_header(record)]
    for start, end in zip(starts, [*starts[1:], len(records)], strict=True):
        yield Header.of(records[start]), slice(start, end)


def _names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, (list, tuple)) or not all(isinstance(name, str) for name in value):
        raise TypeError
    return tuple(value)


def _number(value: Any) -> float:
    if not abs(value) < 1e150:
        raise ValueError
    return float(value)


def _steps(value: Any) -> int:
    return max(1, int(_number(value)))


def _point(value: Any) -> Floats:
    return np.array([_number(value[0]), _number(value[1])])


def _battery(rule: Any) -> tuple[float, int]:
    return _number(rule["battery"]), _steps(rule["steps"])
