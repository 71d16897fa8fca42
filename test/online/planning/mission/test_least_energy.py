import numpy as np
import pytest

from sensor_scheduler.offline.run import simulate
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.objective import parse_objective
from sensor_scheduler.problem.scenario import parse_scenario
from support import teams
from support.drivers import Bench, Driver
from support.missions import masks, run, start, walks
from support.reference import broken_rules


def keeping(*entries):
    return parse_objective({"type": "least_energy", "keep": list(entries)})


def variances(records):
    return np.array([record.variance for record in records])


def test_limit_is_kept_at_every_step_by_the_fewest_readings():
    model = walks("ab", W=0.1, P0=0.1)
    for sensor in model["sensors"]:
        sensor["V"] = 1e-6
    records = run(start(model, objective=keeping({"states": ["x_a"], "within": 0.45**0.5})), 40)
    assert variances(records)[:, 0].max() <= 0.45
    assert masks(records).sum(0).tolist() == [8, 0]  # four steps without a reading fit, and five do not


def test_states_of_one_entry_count_together_across_blocks():
    records = run(start(walks("abc", P0=0.3), objective=keeping({"states": ["x_[ab]"], "within": 1.2})), 30)
    together = variances(records)[:, :2].sum(1)
    assert 1.3 < together.max() <= 1.44 and not masks(records)[:, 2].any()


def test_cheap_sensor_is_preferred_where_it_will_do():
    sensors = [{"name": "fine", "C": [[1]], "V": 0.01, "energy": 30}, {"name": "rough", "C": [[1]], "V": 1}]
    model = {"A": 1, "W": 0.1, "P0": 0.5, "states": ["x"], "sensors": sensors}
    records = run(start(model, objective=keeping({"states": "x", "within": 0.8})), 30)
    assert variances(records).max() <= 0.64 and not masks(records)[:, 0].any()


@pytest.mark.parametrize("budget", [[{"per_step": 1}, {"min_on": 2}], [{"per_step": 1}, {"max_off": 5}]])
def test_limits_are_kept_within_a_budget(budget):
    model, keep = walks("ab", P0=0.3), [{"states": state, "within": 1} for state in ("x_a", "x_b")]
    records = run(start(model, budget, objective=keeping(*keep)), 30)
    assert variances(records).max() <= 1 and masks(records).sum() <= 21
    assert broken_rules({"model": model, "budget": budget}, masks(records)) == []


def test_limits_are_kept_under_a_selection_which_saves_nothing_and_says_so():
    loop = start(walks("ab", P0=0.3), {"select": 1}, objective=keeping({"states": "x_*", "within": 1.3}))
    assert variances(run(loop, 18)).sum(1).max() <= 1.3**2
    assert "spends all that the budget allows" in loop.status().solver.message


def test_budget_wins_and_the_entry_that_cannot_be_kept_is_named():
    keep = {"states": "x_a", "within": 2}, {"states": "x_b", "within": 0.6}
    loop = start(walks("ab"), {"energy": 1, "window": 4}, objective=keeping(*keep))
    records = run(loop, 20)
    assert 4 <= masks(records).sum() <= 5
    report = loop.status().budget
    assert report.level == Level.ERROR and "keep[0]" not in report.message
    assert "objective.keep[1] (within: 0.6) cannot be kept for x_b" in report.message
    assert records[-1].conflicts == (report.message,)


def test_limit_holds_through_lost_readings_once_their_rate_is_known():
    loop = start(walks("a", W=0.02), objective=keeping({"states": "x_a", "within": 0.6}), period=0.1, silent_after=0)
    bench = Bench(loop, {"a": Driver(loss=0.55)})
    bench.run(100)
    records = bench.run(150)
    assert (variances(records) > 0.36).mean() <= 0.02 and masks(records).mean() < 0.5


def test_each_robot_stays_within_its_limit_on_a_fraction_of_the_readings():
    robots = [teams.rover(name, teams.sensor("position", 0.2), noise={"speed": 0.05, "turn": 0.05}) for name in "rs"]
    objective = {"type": "least_energy", "keep": [{"robots": ["*"], "within": 0.4}]}
    records = []
    simulate(
        parse_scenario({"model": teams.team(*robots), "objective": objective}, None), 50, Settings(), records.append
    )
    assert 0.12 < variances(records).reshape(50, 2, 3)[..., :2].sum(2).max() <= 0.16 * 1.01
    assert masks(records).mean() < 0.25
