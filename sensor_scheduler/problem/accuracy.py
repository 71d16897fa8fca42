"""The accuracy that `least_energy` keeps: its entries, and the limits that they put on a model's states."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_RULES
from sensor_scheduler.problem import values
from sensor_scheduler.problem.globs import matching

_SMALLEST = 1e-50  # so that its square has an inverse


class HasStates(Protocol):
    """A model of any kind."""

    @property
    def n(self) -> int:
        """The number of states."""

    @property
    def states(self) -> tuple[str, ...] | None:
        """Their names."""


@dataclass(frozen=True)
class Keep:
    """One entry: each of some robots' positions, or some states taken together, within a standard deviation."""

    patterns: tuple[str, ...]  # names or globs
    of_robots: bool
    within: float
    where: str = field(default="objective.keep", compare=False)


class Limit(NamedTuple):
    """The variances of some states sum to at most `variance`."""

    states: tuple[int, ...]
    variance: float
    entry: Keep
    subject: str  # a robot, or the entry's patterns


def parse_keep(document: Any, where: str) -> tuple[Keep, ...]:
    """Read a list of entries."""
    listed = values.sequence(document, where)
    values.integer(len(listed), f"{where}: the number of entries", 1, MAX_RULES)
    return tuple(_parse_entry(entry, f"{where}[{i}]") for i, entry in enumerate(listed))


@lru_cache(maxsize=8)
def positions(states: tuple[str, ...]) -> dict[str, tuple[int, ...]]:
    """Return each robot's states `<robot>/x`, `<robot>/y` and `<robot>/z`, as far as it has them."""
    robots: dict[str, tuple[int, ...]] = {}
    for i, name in enumerate(states):
        robot, _, axis = name.rpartition("/")
        if axis in ("x", "y", "z"):
            robots[robot] = (*robots.get(robot, ()), i)
    return robots


@lru_cache(maxsize=8)
def find_limits(keep: tuple[Keep, ...], states: tuple[str, ...]) -> tuple[Limit, ...]:
    """Return the limits that some entries put on named states. A pattern that matches nothing is refused."""
    robots, limits = positions(states), []
    robot_names = tuple(robots)
    for entry in keep:
        names, noun = (robot_names, "robot") if entry.of_robots else (states, "state")
        for pattern in entry.patterns:
            if not matching((pattern,), names):
                advice = values.suggestion(pattern, names) if names else "a robot's position is `<robot>/x` and `/y`"
                raise InputError(f"{entry.where}.{noun}s: {pattern!r} matches no {noun}; {advice}")
        chosen = matching(entry.patterns, names)
        if entry.of_robots:
            limits += [Limit(robots[names[i]], entry.within**2, entry, names[i]) for i in chosen]
        else:
            limits.append(Limit(chosen, entry.within**2, entry, ", ".join(entry.patterns)))
    return tuple(limits)


def _parse_entry(entry: Any, where: str) -> Keep:
    given = values.mapping(entry, where, ("robots", "states", "within"), required=("within",))
    if ("robots" in given) == ("states" in given):
        raise InputError(f"{where} needs either `robots` or `states`, and not both")
    key = "robots" if "robots" in given else "states"
    if not (patterns := values.names(given[key], f"{where}.{key}")):
        raise InputError(f"{where}.{key} is empty")
    within = values.number(values.positive(given["within"], f"{where}.within"), f"{where}.within", _SMALLEST)
    return Keep(patterns, key == "robots", within, where)
