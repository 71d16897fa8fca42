"""The rules of a budget document. They name sensors, so they outlive any one model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_RULES, MAX_WINDOW
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.globs import matching
from sensor_scheduler.problem.source import parse_topic

_LIMITS = ("per_step", "select", "energy", "battery", "active", "min_on", "max_off", "H")
_NEEDS = {
    "window": "energy",
    "battery": "steps",
    "steps": "battery",
    "id": "battery",
    "topic": "battery",
    "H": "b",
    "b": "H",
}
_KEYS = tuple(dict.fromkeys([*_LIMITS, *_NEEDS, "sensors", "each", "format"]))


@dataclass(frozen=True, kw_only=True)
class Rule:
    """One limit on some sensors. Rules are equal when they say the same, wherever they stand in the document."""

    sensors: tuple[str, ...] = ("*",)  # names or globs
    each: bool = False  # the limit holds for each sensor alone
    where: str = field(default="budget", compare=False)  # its key in the document, for messages

    def groups(self, names: Sequence[str]) -> list[Indices]:
        """Return the sets of sensors that each share one limit: none where the rule matches nothing."""
        chosen = np.array(matching(self.sensors, tuple(names)), np.intp)
        return list(chosen[:, None]) if self.each or not len(chosen) else [chosen]


@dataclass(frozen=True)
class PerStep(Rule):
    """At most `count` are on in a step."""

    count: int


@dataclass(frozen=True)
class Select(Rule):
    """The same sensors, at most `count`, are on throughout the horizon."""

    count: int


@dataclass(frozen=True)
class Energy(Rule):
    """At most `energy` is spent in any `window` consecutive steps; with no window, in the horizon."""

    energy: float
    window: int | None = None


@dataclass(frozen=True)
class Battery(Rule):
    """`charge` remains, and is paced to last `steps`."""

    charge: float
    steps: int
    id: str | None = None  # changing it refills the battery
    topic: str | None = None  # a BatteryState whose percentage says what share of `charge` remains


@dataclass(frozen=True)
class Active(Rule):
    """Always on, or always off."""

    on: bool


@dataclass(frozen=True)
class MinOn(Rule):
    """Once on, a sensor stays on for `steps`."""

    steps: int


@dataclass(frozen=True)
class MaxOff(Rule):
    """No sensor is off for more than `steps` in a row."""

    steps: int


@dataclass(frozen=True)
class Linear(Rule):
    """H gamma <= b on each horizon alone."""

    H: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]


Budget = tuple[Rule, ...]


def parse_budget(document: Any, where: str = "budget") -> Budget:
    """Read one rule or a list of rules. A mapping with several limits gives one rule for each."""
    if isinstance(document, Mapping):
        return tuple(_parse_rules(document, where))
    if not isinstance(document, (list, tuple, np.ndarray)):
        raise InputError(
            f"{where} must be a rule, such as `per_step: 2`, or a list of rules, not {values.show(document)}"
        )
    entries = values.sequence(document, where)
    values.integer(len(entries), f"{where}: the number of rules", 0, MAX_RULES)
    return tuple(rule for i, entry in enumerate(entries) for rule in _parse_rules(entry, f"{where}[{i}]"))


def require_matches(budget: Budget, names: Sequence[str]) -> None:
    """Refuse a name or glob that matches no sensor. Only the node lets such a rule lie dormant."""
    for rule in budget:
        for pattern in rule.sensors:
            if not matching((pattern,), tuple(names)):
                raise InputError(
                    f"{rule.where}.sensors: {pattern!r} matches no sensor; {values.suggestion(pattern, names)}"
                )


def _parse_rules(entry: Any, where: str) -> Iterator[Rule]:
    given = values.mapping(entry, where, _KEYS)
    for key in entry:
        if key not in given:  # a limit left blank must not pass for no limit
            if key != "format" and key not in _NEEDS.keys() - _LIMITS:
                raise InputError(f"{where}.{key} has no value")
        elif key in _NEEDS and _NEEDS[key] not in given:
            raise InputError(f"{where} has `{key}`, so it needs `{_NEEDS[key]}` too")
    if not any(key in given for key in _LIMITS):
        raise InputError(f"{where} sets no limit; give one of {', '.join(_LIMITS)}")
    scope: dict[str, Any] = {
        "sensors": values.names(given.get("sensors", "*"), f"{where}.sensors"),
        "each": values.flag(given.get("each", False), f"{where}.each"),
        "where": where,
    }
    if not scope["sensors"]:
        raise InputError(f"{where}.sensors is empty; leave it out to mean every sensor")

    def whole(key: str, minimum: int, limit: int = MAX_WINDOW) -> int:
        return values.integer(given[key], f"{where}.{key}", minimum, limit)

    if "per_step" in given:
        yield PerStep(whole("per_step", 0), **scope)
    if "select" in given:
        yield Select(whole("select", 0), **scope)
    if "energy" in given:
        energy = values.number(given["energy"], f"{where}.energy", 0)
        yield Energy(energy, whole("window", 1) if "window" in given else None, **scope)
    if "battery" in given:
        yield Battery(
            values.number(given["battery"], f"{where}.battery", 0),
            whole("steps", 1, 10**15),
            values.name(given["id"], f"{where}.id") if "id" in given else None,
            parse_topic(given["topic"], f"{where}.topic") if "topic" in given else None,
            **scope,
        )
    if "active" in given:
        yield Active(values.flag(given["active"], f"{where}.active"), **scope)
    if "min_on" in given:
        yield MinOn(whole("min_on", 1), **scope)
    if "max_off" in given:
        yield MaxOff(whole("max_off", 0), **scope)
    if "H" in given:
        yield _parse_linear(given, where)


def _parse_linear(given: dict[str, Any], where: str) -> Linear:
    if "sensors" in given or "each" in given:
        raise InputError(f"{where}: the columns of H are all sensors, so it takes neither `sensors` nor `each`")
    H = matrices.single(matrices.series(given["H"], f"{where}.H"), f"{where}.H")
    b = matrices.vector(given["b"], f"{where}.b", len(H), f"H has {len(H)} rows")
    return Linear(tuple(map(tuple, H.tolist())), tuple(b.tolist()), where=where)
