"""What the loop gives out: a decision at the start of each step, and a record at its end."""

import json
import math
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.system import System


@dataclass(frozen=True, eq=False)
class Decision:
    """Which sensors are on in this step, and which are meant to be in the next few."""

    step: int
    stamp: float
    period: float
    model: System
    plan: Bools  # horizon x sensors

    @property
    def mask(self) -> Bools:
        """This step's row of the plan."""
        mask: Bools = self.plan[0]
        return mask

    @property
    def active(self) -> tuple[str, ...]:
        """The sensors that are on."""
        return tuple(compress(self.model.names, self.mask.tolist()))

    def schedule_json(self) -> str:
        """Return the plan by name, for gates and other hosts."""
        active = [list(compress(self.model.names, row)) for row in self.plan.tolist()]
        return json.dumps({"step": self.step, "stamp": self.stamp, "period": self.period, "active": active})


@dataclass(frozen=True, eq=False)
class StepRecord:
    """One step, as a line of the log. The figures of the plan that gave the mask are None where unknown."""

    step: int
    stamp: float
    active: tuple[str, ...]
    fused: tuple[str, ...]  # by the end of the step; a late reading shows in later estimates only
    estimate: Floats
    variance: Floats
    solver: str
    status: str
    objective: float | None = None  # with any terminal weight, as is the bound
    lower_bound: float | None = None
    gap: float | None = None
    solve_time: float | None = None
    spent: float | None = None  # the energy of this step's mask
    energy_left: dict[str, float] = field(default_factory=dict)  # in each battery
    conflicts: tuple[str, ...] = ()  # the demands that the plan gave up, to keep the limits
    estimate_stamp: float | None = None  # the time that the estimate is of; logs from before it was added have none
    sightings: tuple[tuple[str, str], ...] = ()  # each fused sensor, and a target that it saw
    extra: dict[str, Any] = field(default_factory=dict)  # further keys of the line
    covariance: BlockDiagonal | None = field(default=None, repr=False)  # not logged
    model: System | None = field(default=None, repr=False)  # not logged

    def to_json(self) -> str:
        """Return one line of strict JSON, with null for any number that is not finite."""
        line = {key: getattr(self, key) for key in _READERS}
        line |= {key: value for key, value in self.extra.items() if key not in line}
        return json.dumps(strict(line), allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "StepRecord":
        """Read one line. Keys that this version does not know go to `extra`."""
        try:
            line = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError("it is not JSON") from None
        if not isinstance(line, dict):
            raise InputError("it is not a JSON object")
        known = {}
        for key, read in _READERS.items():
            try:
                known[key] = read(line.pop(key, None))
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"its `{key}` is missing or malformed") from None
        if len(known["estimate"]) != len(known["variance"]):
            raise InputError("its `estimate` and `variance` differ in length")
        return cls(**known, extra=line)


def strict(value: Any) -> Any:
    """Return plain lists, dicts and numbers for strict JSON, with None for any number that is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _expect(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise TypeError
    return value


def _number(value: Any) -> float:
    if not math.isfinite(_expect(value, int, float)):
        raise ValueError
    return float(value)


def _optional_number(value: Any) -> float | None:
    return None if value is None else _number(value)


def _names(value: Any) -> tuple[str, ...]:
    return tuple(_expect(name, str) for name in _expect(value, list))


def _vector(value: Any) -> Floats:
    return np.array([math.nan if entry is None else _number(entry) for entry in _expect(value, list)])


_READERS: dict[str, Any] = {
    "step": lambda value: _expect(value, int),
    "stamp": _number,
    "active": _names,
    "fused": _names,
    "estimate": _vector,
    "variance": _vector,
    "solver": lambda value: _expect(value, str),
    "status": lambda value: _expect(value, str),
    **dict.fromkeys(("objective", "lower_bound", "gap", "solve_time", "spent"), _optional_number),
    "energy_left": lambda value: {label: _number(left) for label, left in _expect(value or {}, dict).items()},
    "conflicts": lambda value: _names(value or []),
    "estimate_stamp": _optional_number,
    "sightings": lambda value: tuple((sensor, target) for sensor, target in map(_names, _expect(value or [], list))),
}
