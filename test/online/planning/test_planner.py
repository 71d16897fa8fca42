import threading
from dataclasses import replace

import numpy as np
import pytest

from sensor_scheduler.errors import SolverUnavailableError
from sensor_scheduler.online.planning import horizon, planner
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.solvers import dispatch
from sensor_scheduler.solvers.contract import Solution, Status
from support.missions import masks, most_in_window, run, start, walks


@pytest.fixture
def trouble(monkeypatch):
    """Map a solver's name to a function that is called, with its `cancel` event, before each of its solves."""
    troubles = {}

    def troubled_run(problem, solver, options):
        answer = troubles.get(solver, lambda cancel: None)(options.cancel)
        return answer or dispatch.run(problem, solver, replace(options, deadline=np.inf))

    monkeypatch.setattr(horizon, "run", troubled_run)
    return troubles


def raising(error, calls=None):
    def fail(cancel):
        if calls is not None:
            calls.append(error)
        raise error

    return fail


def tick(loop, step, wait=True):
    """One step as the node runs it. With `wait`, the step lasts as long as the planner needs."""
    decision = loop.begin_step(100 + step)
    loop.plan_ahead()
    loop.add_measurements(np.zeros(decision.model.m))
    assert not wait or loop.wait_for_plan(60)
    return loop.end_step()


@pytest.mark.parametrize("error", [SolverUnavailableError("the licence is too small"), ZeroDivisionError("oops")])
def test_solver_that_fails_gives_way_to_native_with_one_message(trouble, error):
    calls = []
    trouble["gurobi"] = raising(error, calls)
    loop = start(walks("ab"), {"per_step": 1}, solver="gurobi", horizon=2)
    messages = set()
    for step in range(4):
        record = run(loop, 1, first=step)[0]
        assert (record.solver, record.status, len(record.active)) == ("native", "optimal", 1)
        messages.add(loop.status().solver.message)
    assert messages == {f"gurobi failed, and is passed over: {error}"} and len(calls) == 1


def test_solvers_failure_stays_in_the_status_through_ticks_that_have_no_plan(trouble):
    trouble["gurobi"] = raising(SolverUnavailableError("no licence"))
    with start(walks("ab"), {"per_step": 1}, solver="gurobi", horizon=1, background=True) as loop:
        tick(loop, 0)
        assert [record.solver for record in run(loop, 2, first=1)] == ["native", "greedy"]
        assert "gurobi failed" in loop.status().solver.message
        loop.documents.configure(replace(loop.documents.settings, solver="native"))
        assert loop.status().solver.level == Level.OK


def test_solver_that_failed_is_tried_again_later(trouble, monkeypatch):
    monkeypatch.setattr(planner, "_RETRY_STEPS", 3)
    trouble["scip"] = raising(RuntimeError("once"))
    loop = start(walks("ab"), {"per_step": 1}, horizon=1, solver="scip")
    records = run(loop, 1)
    trouble["scip"] = lambda cancel: Solution(Status.FEASIBLE, np.array([[True, False]]), 1, 0, 1, 0.1, "scip")
    assert [record.solver for record in records + run(loop, 3, first=1)] == ["native"] * 3 + ["scip"]
    assert loop.status().solver.level == Level.OK


def test_masks_keep_the_budget_when_every_solver_fails(trouble):
    trouble["native"] = trouble["greedy"] = raising(MemoryError())
    records = run(start(walks("abc"), [{"per_step": 1}, {"max_off": 2}]), 6)
    assert {record.solver for record in records} == {"round_robin"}
    assert masks(records).sum(0).tolist() == [2, 2, 2]


def test_solver_that_finds_nothing_in_time_still_leaves_a_mask(trouble):
    trouble["scip"] = lambda cancel: Solution(Status.UNKNOWN, None, np.inf, 0, np.inf, 0.1, "scip")
    loop = start(walks("ab", W=[0.1, 9], P0=[0.1, 9]), {"per_step": 1}, solver="scip", horizon=1)
    record = run(loop, 1)[0]
    assert (record.solver, record.active) == ("greedy", ("b",))
    assert "scip found no schedule in time" in loop.status().solver.message


def test_background_plans_equal_those_made_inline(trouble):
    model, budget = walks("abc", W=[0.1, 0.25, 0.7], P0=[1, 2, 9]), [{"per_step": 1}, {"energy": 4, "window": 5}]
    options = {"horizon": 2, "terminal_weight": False, "gap": 0}
    with start(model, budget, background=True, **options) as loop:
        records = [tick(loop, step) for step in range(8)]
    inline = run(start(model, budget, **options), 8)
    assert [record.solver for record in records] == ["greedy"] + ["native"] * 7
    assert [record.objective for record in records[1:]] == pytest.approx([record.objective for record in inline[1:]])


def test_mask_never_waits_for_a_solver_that_hangs(trouble):
    release = threading.Event()
    with start(walks("abc"), [{"per_step": 1}, {"energy": 4, "window": 5}], background=True) as loop:
        records = [tick(loop, 0)]
        trouble["native"] = lambda cancel: release.wait(60) and None
        records += [tick(loop, step, wait=False) for step in range(1, 15)]
        assert "plans are late" in loop.status().solver.message
        release.set()
    assert [record.solver for record in records[:3]] == ["greedy", "native", "native"]  # the rest of the last plan
    assert {record.solver for record in records[5:]} == {"greedy"}
    assert most_in_window(masks(records).sum(1), 5) == 4


def test_plan_that_is_late_is_left_to_finish_and_serves_the_next_step(trouble):
    release, cancels = threading.Event(), []
    trouble["native"] = lambda cancel: cancels.append(cancel) or (release.wait(60) and None)
    with start(walks("abc"), {"per_step": 1}, background=True, period=0.01) as loop:
        records = [tick(loop, step, wait=False) for step in range(2)]
        release.set()
        assert loop.wait_for_plan(60)
        assert [cancel.is_set() for cancel in cancels] == [False]
        records.append(tick(loop, 2))
    assert [record.solver for record in records] == ["greedy", "greedy", "native"]


@pytest.mark.parametrize(("time_limit", "most"), [(None, 0.1), (0.9, 0.16), (2, 2)])
def test_solve_is_shortened_to_the_time_left_unless_it_is_meant_to_span_steps(monkeypatch, time_limit, most):
    limits = []
    plan = planner.Planner.plan_step
    monkeypatch.setattr(
        planner.Planner, "plan_step", lambda me, job, warm: limits.append(job.time_limit) or plan(me, job, warm)
    )
    with start(walks("ab"), background=True, period=1, time_limit=time_limit) as loop:
        loop.begin_step(0)
        loop.plan_ahead(0.2)
        assert loop.wait_for_plan(60)
    assert limits == pytest.approx([most])


def test_many_deadlines_are_kept_by_the_ticks_alone():
    names = [f"s{j}" for j in range(40)]
    with start(walks(names), [{"per_step": 10}, {"max_off": 3}], background=True, period=0.01) as loop:
        on = masks(run(loop, 12))  # without plan_ahead, no plan is ever ready
    assert on.sum(1).max() == 10 and (on.reshape(3, 4, 40).sum(1) == 1).all()


def test_plan_made_under_an_earlier_budget_or_charge_is_not_used(trouble):
    battery = {"battery": 300, "steps": 100, "topic": "battery"}
    with start(walks("abc"), battery, background=True, horizon=1) as loop:
        assert len(tick(loop, 0).active) == 3
        loop.documents.set_budget(parse_budget([battery, {"per_step": 1}]))
        assert len(tick(loop, 1).active) == 1
        loop.set_battery("battery", 0)
        assert tick(loop, 2).active == ()


def test_new_budget_is_solved_in_time_for_its_first_step(trouble):
    with start(walks("abc"), {"per_step": 1}, background=True, horizon=2) as loop:
        tick(loop, 0)
        loop.documents.set_budget(parse_budget({"per_step": 2}))
        loop.plan_ahead()
        assert loop.wait_for_plan(60)
        record = tick(loop, 1)
    assert (record.solver, len(record.active)) == ("native", 2)


def test_model_that_changes_at_every_step_does_not_push_the_loop_onto_its_fallback(trouble):
    def moving(step):  # the sensors take turns to see the state
        return {
            "A": 1,
            "W": 1,
            "P0": 1,
            "V": 1,
            "stamp": 100 + step,
            "C": [np.eye(2)[:, [k % 2]] for k in range(step, step + 4)],
        }

    with start(moving(0), {"per_step": 1}, background=True, horizon=2) as loop:
        records = []
        for step in range(8):
            records.append(tick(loop, step))
            loop.documents.set_model(parse_model(moving(step + 1)))  # too late to plan with
        assert loop.status().solver.values["late plans"] == "0"
    assert {(record.solver, record.status) for record in records[1:]} == {("native", "optimal")}
    assert [record.active for record in records] == [("s0",), ("s1",)] * 4


@pytest.mark.parametrize("action", ["reset", "close"])
def test_solve_in_flight_is_cancelled_and_discarded(trouble, action):
    started = threading.Event()

    def slow(cancel):
        started.set()
        cancel.wait(60)

    trouble["native"] = slow
    with start(walks("ab"), {"per_step": 1}, background=True) as loop:
        tick(loop, 0, wait=False)
        assert started.wait(60)
        getattr(loop, action)()
        assert loop.wait_for_plan(30)
        if action == "reset":
            record = tick(loop, -10, wait=False)
            assert (record.step, record.solver) == (0, "greedy")
