"""Error against energy: the loop flies the mission at several energies, and a bound says what any schedule could."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.run import check, settings_for, simulate
from sensor_scheduler.offline.scoring import cost
from sensor_scheduler.offline.sizing.best_case import best_case
from sensor_scheduler.offline.sizing.gap_bound import gap_bounds
from sensor_scheduler.offline.sizing.lower_bound import StepLimits, lower_bound
from sensor_scheduler.offline.sizing.measure import measure_of
from sensor_scheduler.offline.summary import Summary
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.accuracy import Keep
from sensor_scheduler.problem.budget import Battery, Budget, Energy
from sensor_scheduler.problem.objective import LeastEnergy, Objective
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import Scenario

CURVE_POINTS = 6
_PRICES = 24
_LEAST_FULL_STEPS = 4  # the lowest point of the curve can afford so many steps of the highest
_LONG_LIFE = 10**9  # steps, so that the battery sets a pace, and no run gains by emptying it at the end


class Goal(NamedTuple):
    """A run beside the curve."""

    name: str
    budget: Budget
    objective: Objective


@dataclass(frozen=True)
class Point:
    """One run of the mission."""

    goal: str | None  # None on the curve
    energy: float  # spent in a step, on average
    error: float  # as the filter predicts it
    lower_bound: float | None  # on the error of any schedule that spends no more
    duty: dict[str, float]  # each sensor's share of the steps
    battery_steps: dict[str, float]  # how many each battery lasts at this rate; infinite if nothing draws on it
    summary: Summary


class Sizing:
    """Runs one scenario's mission. On the curve, one battery for all takes the place of the rules on energy."""

    def __init__(self, scenario: Scenario, steps: int, settings: Settings, on_step: Callable[[], None]) -> None:
        check(scenario, settings)
        self.measure, self.period = measure_of(scenario), settings_for(scenario, settings).period
        self._scenario, self._steps, self._settings, self._on_step = scenario, steps, settings, on_step
        self._rules = _without(scenario.budget, Energy, Battery)

    def curve(self, energies: Sequence[float] = ()) -> Iterator[Point]:
        """Yield a point for each energy, or by default from all that the other rules allow down to very little."""
        if not energies:
            yield (top := self._fly(None, self._rules, self.measure))
            least = min(_LEAST_FULL_STEPS / self._steps, 0.25)
            energies = (top.energy * np.geomspace(1, least, CURVE_POINTS)[1:]).tolist() if top.energy else []
        for energy in energies:
            battery = Battery(energy * _LONG_LIFE, _LONG_LIFE, where="the curve's battery")
            yield self._fly(None, (*self._rules, battery), self.measure)

    def point(self, goal: Goal) -> Point:
        """Run the mission for a goal."""
        return self._fly(*goal)

    def bounded(self, points: Sequence[Point]) -> list[Point]:
        """Return the points with the higher of two lower bounds, where the mission is small enough to have any."""
        model, settings = self._scenario.model, self._settings
        if (mission := best_case(model, self.measure, self._steps, self.period, settings.seed)) is None:
            return list(points)
        limits, bounded = StepLimits.of(self._scenario.budget, model.names, model.energy), []
        energies = np.array([point.energy for point in points])
        by_gaps = gap_bounds(mission, model.energy, energies, self._prices(points))
        for point, by_gap in zip(points, by_gaps.tolist(), strict=True):
            bound = self.measure.error(max(by_gap, lower_bound(mission, limits, point.energy)))
            if isinstance(model, Team):  # the run's filter is linearised at its estimate, and may claim a little less
                bound = min(bound, point.error)
            bounded.append(replace(point, lower_bound=bound))
        return bounded

    def _prices(self, points: Sequence[Point]) -> Floats:
        """Return prices of energy around the curve's slopes, which are a few times its cost over its energy."""
        ratios = np.array([self.measure.count * point.error**2 / point.energy for point in points if point.energy])
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        return np.geomspace(ratios.min() / 8, ratios.max() * 4, _PRICES) if len(ratios) else np.zeros(1)

    def _fly(self, goal: str | None, budget: Budget, objective: Objective) -> Point:
        model, on, costs = self._scenario.model, Counter[str](), []

        def listen(record: StepRecord) -> None:
            on.update(record.active)
            costs.append(cost(self.measure.Q, record))
            self._on_step()

        varied = replace(self._scenario, budget=budget, objective=objective)
        summary = simulate(varied, self._steps, self._settings, listen)
        duty = np.array([on[name] for name in model.names]) / self._steps
        energy, error = float(duty @ model.energy), self.measure.error(float(np.mean(costs)))
        shares = dict(zip(model.names, duty.tolist(), strict=True))
        return Point(goal, energy, error, None, shares, dict(self._battery_steps(duty * model.energy)), summary)

    def _battery_steps(self, spending: Floats) -> Iterator[tuple[str, float]]:
        names, seen = self._scenario.model.names, Counter[str]()
        for rule in self._scenario.budget:
            if isinstance(rule, Battery):
                for group in rule.groups(names):
                    label = names[group[0]] if rule.each else rule.id or ", ".join(rule.sensors)
                    label = "all sensors" if label == "*" else label
                    seen[label] += 1
                    rate = float(spending[group].sum())
                    yield label + f" ({seen[label]})" * (seen[label] > 1), rule.charge / rate if rate else np.inf


def goals(scenario: Scenario, within: Sequence[float]) -> list[Goal]:
    """Return the runs beside the curve: the scenario's own budget, and each stated accuracy.

    An accuracy is kept with no battery, since the question is how long one would last.
    """
    budget, objective, found = scenario.budget, scenario.objective, []
    if isinstance(objective, LeastEnergy):
        found.append(Goal("keep", _without(budget, Battery), objective))
    elif _without(budget, Energy, Battery) != budget:
        found.append(Goal("budget", budget, objective))
    for limit in within:
        kept = LeastEnergy((Keep(("*",), of_robots=True, within=limit, where="--within"),))
        found.append(Goal(f"<{limit:g}", _without(budget, Battery), kept))
    return found


def _without(budget: Budget, *kinds: type) -> Budget:
    return tuple(rule for rule in budget if not isinstance(rule, kinds))
