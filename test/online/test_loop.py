import json
from dataclasses import replace

import numpy as np
import pytest

from sensor_scheduler import InputError, Problem, solve
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import parse_objective
from support.missions import rivals, run, start, walks
from support.random_problems import random_model


def test_each_plan_is_the_optimum_from_that_steps_prior():
    document = random_model(3, 3, 3)
    loop = start(document, {"per_step": 1}, horizon=2, terminal_weight=False, gap=0)
    A, W, _, _ = loop.documents.model.stage(0)
    prior = loop.documents.model.P0
    for record in run(loop, 4):
        scenario = {"model": document | {"P0": prior}, "budget": {"per_step": 1}, "horizon": 2}
        assert record.status == "optimal"
        assert record.objective == pytest.approx(solve(Problem.from_dict(scenario), gap=0).objective)
        prior = A @ record.covariance @ A.T + W


def test_first_step_waits_for_a_model_and_a_budget_in_either_order():
    loop = Loop()
    loop.add_reading("a", 1)
    loop.add_measurements([1])
    assert loop.status().filter.message == "waiting for a model"
    loop.documents.set_model(parse_model(walks()))
    assert not loop.documents.ready and loop.status().budget.message == "waiting for a budget"
    with pytest.raises(InputError, match="a model and a budget"):
        loop.begin_step(0)
    loop.documents.set_budget(parse_budget({"per_step": 1}))
    assert loop.begin_step(0).step == 0


def test_new_documents_take_effect_at_the_next_step():
    loop = start(walks("ab"), {"per_step": 1}, horizon=2)
    first = loop.begin_step(0)
    loop.documents.set_model(parse_model(walks("abc")))
    loop.documents.set_budget(parse_budget({"per_step": 3}))
    loop.documents.configure(replace(loop.documents.settings, horizon=4))
    loop.add_measurements([1, 1])
    assert loop.end_step().fused == first.active
    assert loop.begin_step(1).plan.tolist() == [[True] * 3] * 4


def test_schedule_lists_the_plan_by_name():
    decision = start(walks("ab"), {"per_step": 1}, period=0.5, policy="round_robin").begin_step(7)
    expected = {"step": 0, "stamp": 7, "period": 0.5, "active": [["a"], ["b"], ["a"]]}
    assert json.loads(decision.schedule_json()) == expected


@pytest.mark.parametrize(
    ("budget", "cause"),
    [({"energy": 3}, "needs a `window`"), ({"energy": 3, "window": 10**6}, "over the limit of 50,000,000")],
)
def test_budget_that_cannot_hold_over_a_mission_is_refused_and_the_last_stays(budget, cause):
    loop = start(rivals(*[1] * 51), {"per_step": 1}, policy="round_robin")
    with pytest.raises(InputError, match=cause):
        loop.documents.set_budget(parse_budget(budget))
    assert len(run(loop, 1)[0].active) == 1


def test_settings_that_do_not_fit_the_documents_are_refused():
    loop = start(walks("a"), {"H": [[1, 1, 1]], "b": [1]})
    settings = loop.documents.settings
    with pytest.raises(InputError, match="written for a horizon of 3"):
        loop.documents.configure(replace(settings, horizon=2))
    with pytest.raises(InputError, match=r"needs model\.B"):
        loop.documents.configure(replace(settings, objective=parse_objective({"type": "lqg", "Q": 1, "R": 1})))
    assert loop.documents.settings is settings


@pytest.mark.parametrize(
    "bad",
    [{"period": 0}, {"horizon": 10**9}, {"policy": "best"}, {"solver": "cplex"}, {"lag": -1}, {"gate": np.nan}],
)
def test_setting_out_of_range_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)


def test_model_that_the_objective_does_not_fit_is_scheduled_by_total_error_with_a_warning():
    loop = start(walks("ab"), {"per_step": 1}, objective=parse_objective({"type": "custom", "Q": [[0, 1]]}))
    assert run(loop, 1)[0].active == ("b",)
    loop.documents.set_model(parse_model(walks("abc", P0=9)))
    assert run(loop, 1, first=1)[0].active == ("c",)
    assert loop.status().solver.level == Level.WARN and "`total` stands in" in loop.status().solver.message


@pytest.mark.parametrize(
    ("stamp", "expected"), [(None, "s0 s1 s1 s0 s0"), (98, "s1 s0 s0 s0 s0"), (102, "s0 s0 s0 s1 s1")]
)
def test_series_start_at_the_models_stamp_or_else_when_it_takes_effect(stamp, expected):
    C = [[[1], [0]], [[0], [1]], [[0], [1]], [[1], [0]]]
    loop = start({"A": 1, "W": 1, "P0": 1, "V": 1, "C": C, "stamp": stamp}, {"per_step": 1}, horizon=1)
    assert " ".join(record.active[0] for record in run(loop, 5)) == expected


def test_next_step_may_begin_before_the_last_has_ended():
    eager, plain = (start(walks("ab"), {"per_step": 1}, policy="round_robin", lag=0) for _ in range(2))
    eager.begin_step(0)
    for step in range(4):
        plain.begin_step(step)
        for loop in (eager, plain):
            loop.add_measurements([step, -step], now=step + 0.5)
        eager.begin_step(step + 1)
        assert eager.end_step().to_json() == plain.end_step().to_json()


def test_reset_forgets_the_estimate_the_ledger_and_the_queues():
    loop = start(walks("ab"), {"battery": 4, "steps": 4}, policy="round_robin")
    first = [record.to_json() for record in run(loop, 6)]
    loop.begin_step(106)
    loop.add_reading("a", 50, 107.5)
    loop.reset()
    assert loop.open_steps == 0
    assert [record.to_json() for record in run(loop, 6)] == first


def test_masks_and_fusion_go_on_when_the_clock_steps_back_and_then_years_ahead():
    loop = start(rivals(1), period=0.1)
    for step, stamp in enumerate([1000, 1000.1, 940.2, 940.3, 1.6e8, 1.6e8 + 0.1]):
        loop.begin_step(stamp)
        loop.add_reading("s0", 1, stamp + 0.01, now=stamp + 0.02)
        record = loop.end_step()
        assert (record.step, record.fused) == (step, ("s0",))


def test_reading_from_a_missed_tick_is_fused_if_the_gates_had_its_sensor_on():
    loop = start(walks("ab"), {"per_step": 1}, policy="round_robin", lag=5)
    run(loop, 1, dead="ab")
    for name in "ab":
        loop.add_reading(name, 2.1, 101.5, now=101.6)
    loop.skip(3)
    assert run(loop, 1, first=4, dead="ab")[0].estimate.tolist() == pytest.approx([0, 1.1])
