import itertools

import numpy as np
import pytest

from sensor_scheduler.online.spending.demands import lay_out_demands
from sensor_scheduler.online.spending.ledger import Ledger
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.constraints import compile_budget
from sensor_scheduler.problem.model import parse_model
from support.missions import masks, rivals, run, start, walks
from support.reference import broken_rules, obeys

# Each can be kept for ever, and each has a dead end that a short horizon does not see.
MISSIONS = {
    "a run longer than the horizon": ("ab", [{"min_on": 4}, {"energy": 6, "window": 10}]),
    "a run that just fits its window": ("ab", [{"min_on": 3}, {"each": True, "energy": 3, "window": 10}]),
    "all due at once": ("abcde", [{"per_step": 1}, {"max_off": 4}]),
    "deadlines that fill every slot": ("abc", [{"per_step": 1}, {"sensors": ["a"], "max_off": 1}, {"max_off": 3}]),
    "energy owed to a deadline": ("abc", [{"energy": 3, "window": 9}, {"sensors": ["c"], "max_off": 4}]),
    "energy owed to a sensor always on": ("abc", [{"energy": 16, "window": 12}, {"sensors": ["c"], "active": True}]),
    "runs between deadlines": ("ab", [{"per_step": 1}, {"sensors": ["b"], "min_on": 2}, {"max_off": 2}]),
    "a run in the way of a deadline": ("abc", [{"per_step": 1}, {"min_on": 3}, {"sensors": ["c"], "max_off": 5}]),
    "a tight packing": (
        "abcde",
        [{"per_step": 2}, {"sensors": ["a", "e"], "min_on": 4}, {"max_off": 4}],
    ),
}


@pytest.mark.parametrize(("policy", "horizon"), [("optimal", 2), ("greedy", 1), ("round_robin", 3), ("random", 1)])
@pytest.mark.parametrize("mission", MISSIONS)
def test_masks_put_end_to_end_keep_every_rule(mission, policy, horizon):
    names, budget = MISSIONS[mission]
    model = walks(names, W=np.linspace(1, 0.01, len(names)))
    records = run(start(model, budget, policy=policy, horizon=horizon), 30)
    assert broken_rules({"model": model, "budget": budget}, masks(records)) == []
    assert not any(record.conflicts for record in records)
    assert masks(records).sum() >= 9


def test_selection_leaves_room_for_deadlines_and_runs():
    model, budget = walks("abc", W=[1, 0.01, 0.01]), [{"max_off": 8}, {"min_on": 3}]
    on = masks(run(start(model, [{"select": 1}, *budget], horizon=2), 36))
    assert broken_rules({"model": model, "budget": budget}, on) == []
    assert (on[::2] == on[1::2]).all() and (on.sum(1) == 1).all()


def test_sensor_always_on_is_never_starved_by_a_window_too_long_to_look_through():
    budget = [{"energy": 330, "window": 300}, {"sensors": ["a"], "active": True}]
    loop = start(walks("abcd"), [*budget, {"per_step": 1}], policy="random", horizon=1)
    records = run(loop, 10)
    loop.documents.set_budget(parse_budget(budget))
    on = masks(records + run(loop, 320, first=10))
    assert broken_rules({"model": walks("abcd"), "budget": budget}, on) == []
    assert on[:, 1:].sum() >= 28


def test_deadlines_under_a_battery_are_spread_out_and_not_left_to_one_step():
    loop = start(walks("abcdefgh"), [{"battery": 100, "steps": 100}, {"max_off": 11}], policy="random", horizon=1)
    on = masks(run(loop, 48))
    assert on.sum(1).max() == 1
    assert broken_rules({"model": walks("abcdefgh"), "budget": {"max_off": 11}}, on) == []


@pytest.mark.parametrize("policy", ["optimal", "greedy", "round_robin", "random"])
def test_limit_wins_over_a_demand_and_both_are_named(policy):
    loop = start(walks("abc"), [{"per_step": 1}, {"sensors": ["a", "b"], "active": True}], policy=policy)
    records = run(loop, 4)
    assert [record.active for record in records] == [("a",)] * 4
    report = loop.status().budget
    assert report.level == Level.ERROR
    assert "budget[1] (active: true) cannot be met within budget[0] (per_step: 1)" in report.message
    assert records[-1].conflicts == (report.message,)
    loop.documents.set_budget(parse_budget({"per_step": 1}))
    assert loop.status().budget.level == Level.OK


def test_shortage_of_slots_is_shared_between_the_overdue_sensors():
    loop = start(walks("abcde", W=[9, 0.1, 0.1, 0.1, 0.1]), [{"per_step": 1}, {"max_off": 2}], horizon=2)
    on = masks(run(loop, 30))
    assert on.sum(1).max() == 1 and on.sum(0).min() >= 4
    assert "(max_off: 2) cannot be met within budget[0] (per_step: 1)" in loop.status().budget.message


def test_new_limit_cuts_a_run_short_and_says_so():
    loop = start(walks("ab"), {"min_on": 5})
    assert run(loop, 1)[0].active == ("a", "b")
    loop.documents.set_budget(parse_budget([{"min_on": 5}, {"per_step": 1}]))
    record = run(loop, 1, first=1)[0]
    assert record.active == ("a",)
    assert "(min_on: 5) cannot be met" in record.conflicts[0]


def test_run_and_deadline_carry_over_a_change_of_budget():
    # Over a whole mission the run could as well start a step early, so the horizon alone must decide.
    loop = start(rivals(1, 100), [{"per_step": 1}], horizon=2, terminal_weight=False)
    assert masks(run(loop, 6))[:, 0].all()
    loop.documents.set_budget(parse_budget([{"per_step": 1}, {"sensors": ["s1"], "max_off": 7, "min_on": 3}]))
    records = run(loop, 2, first=6)
    loop.documents.set_budget(parse_budget([{"per_step": 1}, {"min_on": 3}]))
    assert masks(records + run(loop, 3, first=8))[:, 1].tolist() == [False, True, True, True, False]


@pytest.mark.parametrize("policy", ["optimal", "greedy", "round_robin", "random"])
def test_rows_of_h_hold_on_each_plan(policy):
    H, b = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [0, -1, 0, -1], [1, 0, -1, 0]]), np.array([1, 1, -1, 0])
    loop = start(rivals(1, 9), {"H": H, "b": b}, horizon=2, policy=policy)
    for step in range(6):
        assert (H @ loop.begin_step(step).plan.ravel() <= b).all()
        assert loop.end_step().conflicts == ()


def test_row_of_h_that_demands_more_than_the_limits_allow_is_given_up():
    loop = start(rivals(1, 9), [{"per_step": 1}, {"H": [[-1, -1]], "b": [-2]}], horizon=1)
    record = run(loop, 1)[0]
    assert record.active == ("s0",)
    assert "budget[1] (H, b)" in record.conflicts[0]


@pytest.mark.parametrize(
    "budget",
    [
        [{"energy": 3, "window": 3}],
        [{"each": True, "energy": 2, "window": 2}, {"max_off": 2}],
        [{"min_on": 3}, {"per_step": 1}],
        [{"min_on": 2}, {"sensors": ["a"], "max_off": 4}],
    ],
)
def test_rows_after_a_past_allow_exactly_the_schedules_that_keep_the_rules_end_to_end(budget):
    document, rules, rng = walks("ab", [1, 2]), parse_budget(budget), np.random.default_rng(0)
    model, ledger, published = parse_model(document), Ledger(), np.zeros((0, 2), bool)
    ledger.adopt(rules, model, 3)
    schedules = np.array(list(itertools.product([False, True], repeat=6))).reshape(-1, 3, 2)
    for _ in range(8):
        past = lay_out_demands(ledger.budget_state(), None, None).past(np.zeros((3, 2), bool), protect=False)
        constraints = compile_budget(rules, model, 3, past)
        legal = [obeys({"model": document, "budget": budget}, np.vstack([published, each])) for each in schedules]
        assert [constraints.allows(each) for each in schedules] == legal
        published = np.vstack([published, rng.choice(schedules[legal])[0]])
        ledger.charge(published[-1])
