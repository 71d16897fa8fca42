"""A budget, laid out against one model's sensors as tables that are quick to check."""

import json
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.budget import (
    Active,
    Battery,
    Budget,
    Energy,
    Linear,
    MaxOff,
    MinOn,
    PerStep,
    Rule,
    Select,
)
from sensor_scheduler.problem.sensor import SensorSet

NEVER = 2**60  # a number of steps that is not reached
MAX_LOOKAHEAD = 1024  # steps for which demands are laid out ahead
_LONG_WINDOW = 256  # longer ones are not looked through, but paced so that they cannot fill up


class Cap(NamedTuple):
    """One rule's limit on what each of its groups uses within any `window` steps. A pace has the window NEVER."""

    rule: Rule
    sensors: Indices  # groups x members
    cost: Floats  # of one activation, groups x members
    window: int
    limit: float
    groups: slice  # its place among the groups of all caps

    @property
    def counts_energy(self) -> bool:
        """Whether the cap is on energy, and so depends on the past, and not on a number of sensors."""
        return isinstance(self.rule, (Energy, Battery))


class RuleTables:
    """The limits, as caps on groups of sensors, and the demands, as figures for each sensor.

    Built once for each budget, set of sensors and horizon, and not changed afterwards.
    """

    def __init__(self, budget: Budget, model: SensorSet, horizon: int) -> None:
        self.budget, self.names, self.energy, self.horizon = budget, model.names, model.energy, horizon
        self.dormant: list[str] = []
        self.rules = tuple(rule for rule in budget if self._admit(rule))

        m = model.m
        self.run = np.ones(m, np.intp)  # min_on
        self.rest = np.full(m, NEVER)  # max_off
        self.always, self.selected = np.zeros(m, bool), np.zeros(m, bool)
        self._reasons: dict[tuple[type, int], Rule] = {}
        for rule in self.rules:
            self._add_demand(rule)
        blocks = np.where(self.selected, horizon, 1)
        self.whole_run = -(-self.run // blocks) * blocks  # the steps that switching a sensor on commits to
        resting = self.whole_run / (self.whole_run + self.rest.astype(float))
        self.duty = np.where(self.always, 1.0, np.where(self.rest < NEVER, resting, 0.0))  # the least share of steps

        self.caps = list(self._caps())
        sizes = [len(cap.sensors) for cap in self.caps]
        self.cap_of = np.repeat(np.arange(len(sizes)), sizes)  # each group's cap
        self.window = np.array([cap.window for cap in self.caps], np.intp)[self.cap_of]
        self.limit = np.array([cap.limit for cap in self.caps], float)[self.cap_of]
        self.dearest = self.per_group(lambda cap: (cap.cost * self.whole_run[cap.sensors]).max(1))
        self.cheapest = self.per_group(lambda cap: cap.cost.min(1))
        self.all_on = self.per_group(lambda cap: cap.cost.sum(1))  # what a step could use
        self.average = self.per_group(self._average)  # what a step may use, in the long run
        self.counts_energy = np.array([cap.counts_energy for cap in self.caps], bool)[self.cap_of]
        self.cost = sparse_rows([(cap.sensors, cap.cost) for cap in self.caps], m)  # groups x sensors
        self.by_sensor = self.cost.tocsc()
        self.demanded = self.cost @ self.duty  # of each group in a step, on average

        linear = [rule for rule in self.rules if isinstance(rule, Linear)]
        self.H = np.vstack([np.empty((0, horizon * m)), *(rule.H for rule in linear)]).reshape(-1, horizon, m)
        self.b = np.concatenate([np.empty(0), *(rule.b for rule in linear)])
        self.linear_rules = [rule for rule in linear for _ in rule.b]  # for each row of H
        # The rules that are more than a cap.
        self.uncapped = tuple(rule for rule in self.rules if not isinstance(rule, (PerStep, Energy, Battery)))
        # Whether the past has no bearing on what is allowed next.
        self.memoryless = not any(isinstance(rule, (Select, Energy, Battery, MinOn, MaxOff)) for rule in self.rules)
        self.lookahead = max(horizon, min(MAX_LOOKAHEAD, max(self._spans(), default=0)))

    def describes(self, budget: Budget, model: SensorSet, horizon: int) -> bool:
        """Say whether these tables are the ones for the given documents."""
        return (
            horizon == self.horizon
            and (budget is self.budget or budget == self.budget)
            and (model.energy is self.energy or (model.names == self.names and (model.energy == self.energy).all()))
        )

    def charges(self, j: int) -> tuple[Indices, Floats]:
        """Return the groups that sensor j counts in, and its cost in each."""
        entries = slice(*self.by_sensor.indptr[j : j + 2])
        return self.by_sensor.indices[entries], self.by_sensor.data[entries]

    @cached_property
    def listed(self) -> list[list[tuple[int, float]]]:
        """Each sensor's `charges`, as plain pairs."""
        pairs = list(zip(self.by_sensor.indices.tolist(), self.by_sensor.data.tolist(), strict=True))
        return [pairs[start:end] for start, end in pairwise(self.by_sensor.indptr.tolist())]

    @cached_property
    def dearness(self) -> Floats:
        """What each sensor costs the groups that it shares, each cost as a multiple of its group's mean."""
        sizes = np.diff(self.cost.indptr)
        dearness: Floats = self.cost.T @ ((sizes > 1) * sizes / self.all_on.clip(1e-100))
        return dearness.clip(1e-3)

    @cached_property
    def own_group(self) -> Indices:
        """For each sensor, the smallest group in which it must save up energy with others, or -1."""
        own, edges = np.full(len(self.names), -1), self.cost.indptr
        for group in sorted(np.flatnonzero(self.window > 1).tolist(), key=lambda g: edges[g] - edges[g + 1]):
            own[self.cost.indices[edges[group] : edges[group + 1]]] = group
        return own

    def reason(self, kind: type, j: int) -> Rule:
        """Return the strictest rule of a kind that makes a demand of sensor j."""
        return self._reasons[kind, j]

    def keeps_rows(self, schedule: Bools, *, limits_only: bool = False) -> bool:
        """Say whether a schedule keeps H gamma <= b; the limits among those rows are the ones with b >= 0."""
        kept = (self.H * schedule).sum((1, 2)) <= self.b + 1e-13 * np.abs(self.H).sum((1, 2))
        return bool((kept | (limits_only & (self.b < 0))).all())

    def row_conflict(self) -> str:
        """Return the message for a plan that gives up rows of H."""
        rules = " and ".join(dict.fromkeys(map(describe, self.linear_rules)))
        return f"{rules} and the other rules cannot all be met; the limits are kept"

    def per_group(self, figure: Callable[[Cap], Floats]) -> Floats:
        """Return a figure for every group, given one for each cap's groups."""
        return np.concatenate([np.empty(0), *map(figure, self.caps)])

    def pace(self, cap: Cap) -> tuple[Floats, Floats]:
        """Return what each group of a paced cap earns in a step, and how much it must be able to save up."""
        runs = cap.cost * self.whole_run[cap.sensors]
        savings = 2 * runs.max(1) + (runs * (self.rest[cap.sensors] < NEVER)).sum(1)
        steps = _steps(cap.rule)
        rate = np.full(len(savings), cap.limit / steps)
        if isinstance(cap.rule, Energy) and steps > _LONG_WINDOW:
            # Savings and earnings together then fit in a window, so choices made now cannot starve a later demand.
            demanded = (cap.cost * self.duty[cap.sensors]).sum(1)
            safe = ((cap.limit - savings) / (steps + self.horizon)).clip(demanded)
            rate = np.where(demanded > 0, np.minimum(rate, safe), rate)
        return rate, savings

    def _average(self, cap: Cap) -> Floats:
        return self.pace(cap)[0] if cap.window == NEVER else np.full(len(cap.sensors), cap.limit / cap.window)

    def accounts(self, cap: Cap) -> list[str]:
        """Return a key for each group of a cap on energy. It outlives the model and the process, but not the rule."""
        rule = cap.rule
        words: list[object] = [rule.sensors, cap.limit, _steps(rule)]
        words += ["battery", rule.id, rule.topic] if isinstance(rule, Battery) else ["energy"]
        return [json.dumps([*words, self.names[members[0]] if rule.each else None]) for members in cap.sensors]

    def labels(self, cap: Cap) -> list[str]:
        """Return a short name for each group of a cap, for people."""
        if cap.rule.each:
            return [self.names[members[0]] for members in cap.sensors]
        return ["all sensors" if cap.rule.sensors == ("*",) else ", ".join(cap.rule.sensors)]

    def _admit(self, rule: Rule) -> bool:
        width = self.horizon * len(self.names)
        if isinstance(rule, Linear) and len(rule.H[0]) != width:
            self.dormant.append(f"{describe(rule)} lies dormant: it has {len(rule.H[0])} columns, and needs {width}")
            return False
        if not rule.groups(self.names):
            self.dormant.append(f"{describe(rule)} lies dormant: no sensor matches {', '.join(rule.sensors)}")
            return False
        if len(rule.sensors) > 1:
            absent = [pattern for pattern in rule.sensors if not Rule(sensors=(pattern,)).groups(self.names)]
            if absent:
                self.dormant.append(f"{describe(rule)} is partly dormant: no sensor matches {', '.join(absent)}")
        return True

    def _add_demand(self, rule: Rule) -> None:
        sensors = np.concatenate(rule.groups(self.names))
        match rule:
            case MinOn():
                sensors = sensors[self.run[sensors] < rule.steps]
                self.run[sensors] = rule.steps
            case MaxOff():
                sensors = sensors[self.rest[sensors] > rule.steps]
                self.rest[sensors] = rule.steps
            case Active(on=True):
                self.always[sensors] = True
            case Select():
                self.selected[sensors] = True
            case _:
                return
        self._reasons.update({(type(rule), j): rule for j in sensors.tolist()})

    def _caps(self) -> Iterator[Cap]:
        start = 0
        for rule in self.rules:
            sensors = np.array(rule.groups(self.names))
            cost, limit, windows = np.ones(sensors.shape), 0.0, [1]
            match rule:
                case PerStep() | Select():
                    limit = rule.count
                case Energy():
                    # Unpaced, a window that the horizon cannot see the end of is spent in its first few steps.
                    window = _steps(rule)
                    cost, limit = self.energy[sensors], rule.energy
                    windows = [window, NEVER] if window > self.horizon else [window]
                case Battery():
                    cost, limit, windows = self.energy[sensors], rule.charge, [NEVER]
                case Active(on=False):
                    pass
                case _:
                    continue
            for window in windows:
                yield Cap(rule, sensors, cost, window, limit, slice(start, start + len(sensors)))
                start += len(sensors)

    def _spans(self) -> Iterator[int]:
        """Yield how far ahead each rule can be felt."""
        yield int(self.whole_run.max()) + self.horizon * bool(self.selected.any())
        if (resting := self.rest < NEVER).any():
            longest = int((self.rest + self.whole_run)[resting].max())
            yield max(2 * longest + int(self.whole_run.max()), min(4 * longest, 64))
        for cap in self.caps:
            if cap.window <= _LONG_WINDOW and self.duty[cap.sensors].any():
                yield cap.window + int(self.whole_run.max())
            elif cap.window == NEVER and cap.limit > 0:  # long enough to save up for a probe
                yield math.ceil(min(64, self.dearest[cap.groups].max() * _steps(cap.rule) / cap.limit))


def describe(rule: Rule) -> str:
    """Name a rule by its place and its words."""
    match rule:
        case PerStep() | Select():
            words = f"{'select' if isinstance(rule, Select) else 'per_step'}: {rule.count}"
        case Energy():
            words = f"energy: {rule.energy:g}, window: {rule.window}"
        case Battery():
            words = f"battery: {rule.charge:g}, steps: {rule.steps}"
        case Active():
            words = f"active: {str(rule.on).lower()}"
        case MinOn() | MaxOff():
            words = f"{'min_on' if isinstance(rule, MinOn) else 'max_off'}: {rule.steps}"
        case _:
            words = "H, b"
    return f"{rule.where} ({words})"


def sparse_rows(blocks: list[tuple[Indices, Floats]], width: int) -> csr_array:
    """Stack blocks of rows, each given as its columns and their values, rows x terms."""
    lengths = [columns.shape[1] for columns, _ in blocks for _ in range(len(columns))]
    indices = np.concatenate([np.empty(0, np.intp), *(columns.ravel() for columns, _ in blocks)])
    data = np.concatenate([np.empty(0), *(entries.ravel() for _, entries in blocks)])
    return csr_array((data, indices, np.cumsum([0, *lengths])), shape=(len(lengths), width))


def _steps(rule: Rule) -> int:
    """Return the steps over which an energy or battery rule spreads its limit."""
    assert isinstance(rule, (Energy, Battery))
    return rule.steps if isinstance(rule, Battery) else rule.window or 1
