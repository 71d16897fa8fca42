import numpy as np
import pytest

from sensor_scheduler.offline.run import simulate
from sensor_scheduler.online.planning.mission import mission_planner
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.scenario import parse_scenario
from support import teams
from support.drivers import Bench, Driver
from support.missions import masks, run, start, walks
from support.reference import broken_rules

BATTERY = {"battery": 400, "steps": 400}


def rover(*more):
    """A fix costs ten times what a wheel reading does."""
    sensors = [
        {"name": "gnss", "C": [[1, 0]], "V": 2, "energy": 10},
        {"name": "wheels", "C": [[0, 1]], "V": 0.05},
        *more,
    ]
    W = 0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    return {"A": [[1, 1], [0, 1]], "W": W, "P0": 1, "states": ["x", "speed"], "sensors": sensors}


def mean_trace(records):
    return np.mean([record.variance.sum() for record in records])


def best_regular_cycle(document):
    """The settled mean trace of a fix every p steps, with the rest of one unit a step spread on the wheels."""
    model, best = parse_model(document), np.inf
    A, W, C, V = model.stage(0)
    for p in range(10, 40, 2):
        P, traces, wheels = model.P0, [], {round(i * p / (p - 10)) for i in range(p - 10)}
        for k in range(6 * p):
            for j in np.flatnonzero([k % p == 0, k % p in wheels]):
                P = P - np.outer(P @ C[j], C[j] @ P) / (C[j] @ P @ C[j] + V[j, j])
            traces.append(P.trace())
            P = A @ P @ A.T + W
        best = min(best, np.mean(traces[-p:]))
    return best


@pytest.mark.parametrize("budget", [BATTERY, {"energy": 40, "window": 40}])
def test_dear_sensor_is_saved_up_for_as_in_the_best_regular_cycle(budget):
    records = run(start(rover(), budget), 120)
    assert sum(record.spent for record in records) <= 130
    assert mean_trace(records[40:]) < 1.08 * best_regular_cycle(rover())


def test_without_the_terminal_weight_each_plan_has_the_papers_cost():
    loop = start(rover(), {"per_step": 1}, terminal_weight=False, horizon=1)
    assert all(record.objective == pytest.approx(record.variance.sum()) for record in run(loop, 12))


def test_battery_lasts_to_its_last_step_and_is_then_used_up():
    records = run(start(rover(), {"battery": 100, "steps": 100}), 100)
    spent = np.array([record.spent for record in records])
    assert spent.sum() >= 98 and spent[:50].sum() <= 60 and spent[-10:].any()


def test_saving_goes_on_beside_runs_and_deadlines():
    model = rover({"name": "beacon", "C": [[0, 0]], "V": 1})
    budget = [BATTERY, {"per_step": 1}, {"sensors": ["wheels"], "min_on": 3}, {"sensors": ["beacon"], "max_off": 9}]
    records = run(start(model, budget), 80)
    assert broken_rules({"model": model, "budget": budget[1:]}, masks(records)) == []
    assert not any(record.conflicts for record in records)
    fixes, wheels, beacons = masks(records).sum(0)
    assert fixes >= 3 and wheels >= 15 and 8 <= beacons <= 10


def test_saving_goes_on_after_a_new_budget_a_dead_sensor_and_a_restart():
    loop = start(rover({"name": "spare", "C": [[1, 0]], "V": 4, "energy": 10}), {"per_step": 1})
    run(loop, 10)
    loop.documents.set_budget(parse_budget(BATTERY))
    assert masks(run(loop, 60, first=10))[:, 0].sum() >= 2
    assert masks(run(loop, 110, first=70, dead=["gnss"]))[-70:, 2].sum() >= 2
    loop.restore(loop.snapshot())
    assert masks(run(loop, 40, first=180))[:, [0, 2]].sum() >= 2


def test_robot_on_the_move_beats_the_baselines_on_a_battery():
    sensors = teams.sensor("position", 0.4, energy=20), teams.sensor("heading", 0.02)
    robot = teams.rover(
        "r", *sensors, noise={"speed": 0.05, "turn": 0.05}, route=[[30, 2], [30, 30]], speed=2, start_sigma=[2, 2, 0.1]
    )
    scenario, traces = parse_scenario({"model": teams.team(robot), "budget": BATTERY}, None), {}
    for policy in ("optimal", "greedy", "round_robin"):
        records = []
        simulate(scenario, 70, Settings(policy=policy), records.append)
        traces[policy] = np.mean([record.variance[:2].sum() for record in records[20:]])
    assert traces["optimal"] < 0.7 * min(traces["greedy"], traces["round_robin"])


def test_fleet_on_one_radio_beats_plans_that_look_no_further_than_their_horizon():
    noises = 10 ** np.random.default_rng(0).uniform(-3, 0.5, 20)
    model, traces = walks([f"s{j}" for j in range(20)], W=noises), {}
    for far in (False, True):
        traces[far] = mean_trace(run(start(model, {"per_step": 2}, terminal_weight=far), 90)[40:])
    assert traces[True] < 0.97 * traces[False]


def test_run_repeats_exactly():
    first, again = (masks(run(start(rover(), BATTERY, time_limit=None, period=10), 30)) for _ in range(2))
    assert (first == again).all()


def test_credit_is_kept_for_a_slow_sensors_next_slot():
    loop = start(walks("a"), {"energy": 4, "window": 50}, period=0.1)
    bench = Bench(loop, {"a": Driver(period=1, phase=0.35, gate="new")})
    bench.run(100)
    records = bench.run(100)
    assert 7 <= sum(len(record.fused) for record in records) == masks(records).sum()


def test_masks_still_come_if_planning_above_the_horizon_fails(monkeypatch):
    monkeypatch.setattr(mission_planner.MissionPlanner, "guide", lambda *_: 1 / 0)
    loop = start(walks("ab"), {"per_step": 1})
    assert [(record.solver, len(record.active)) for record in run(loop, 2)] == [("native", 1)] * 2
    assert "planning above the horizon failed" in loop.status().solver.message
