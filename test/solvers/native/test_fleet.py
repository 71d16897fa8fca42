"""Independent blocks, against brute force and against the same problem as one dense block."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.systems import fleet
from sensor_scheduler import Problem, solve
from sensor_scheduler.problem import blocks
from sensor_scheduler.solvers.native import fleet as fleet_search
from sensor_scheduler.solvers.native import root, search
from sensor_scheduler.solvers.native.kernels import listing
from support import reference
from support.random_problems import LIMITS, RULES, cut_short, random_fleet


def nothing(*_, **__):
    return None


ROUTES = {
    "as shipped": [],
    "patterns, from no schedule": [(root, "_FEW_ITEMS", 0), (search, "offer_greedy", nothing)],
    "patterns, too narrowly": [
        (root, "_FEW_ITEMS", 0),
        (search, "offer_greedy", nothing),
        (fleet_search, "_WIDTHS", (1,)),
    ],
    "patterns by their prices": [(root, "_FEW_ITEMS", 0), (listing, "FEW_ITEMS", 0)],
    "patterns by their prices, cut close": [
        (root, "_FEW_ITEMS", 0),
        (listing, "FEW_ITEMS", 1),
        (fleet_search, "_GUESSES", 1),
        (fleet_search, "_MARGINS", (1e-3,)),
    ],
    "too many patterns": [(root, "_FEW_ITEMS", 0), (fleet_search, "_LISTING_SECONDS", 0)],
}


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    for module, name, value in ROUTES[request.param]:
        monkeypatch.setattr(module, name, value)


@pytest.fixture(scope="module")
def solved():
    return [(Problem.from_dict(document), reference.brute_force(document)) for document in map(random_fleet, range(60))]


def as_one_block(problem, monkeypatch, **options):
    model, weights = problem.dense
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "_labels", lambda model: (np.zeros(model.n, np.intp), np.zeros(model.m, np.intp)))
        return solve(Problem(model, weights, problem.constraints), **options)


def test_every_route_proves_the_brute_force_optimum(route, solved):
    for problem, optimum in solved:
        solution = solve(problem, gap=0)
        assert solution.status == ("optimal" if optimum else "infeasible")
        assert not optimum or solution.objective == pytest.approx(optimum.cost, rel=1e-7, abs=1e-12)


def test_a_search_cut_at_a_random_point_has_a_true_bound(route, solved):
    random, unfinished = np.random.default_rng(0), 0
    for (problem, optimum), _ in itertools.product(solved, range(4)):
        solution = cut_short(problem, int(2 ** random.uniform(2, 6.5)))
        if optimum:
            assert solution.lower_bound <= optimum.cost * (1 + 1e-7) + 1e-12
            unfinished += solution.status != "optimal" and solution.lower_bound > 0
    assert unfinished >= 2


@pytest.mark.parametrize("seed", range(13))
def test_blocks_agree_with_the_dense_path_past_brute_force(seed, monkeypatch):
    problem = Problem.from_dict(
        random_fleet(seed, blocks=(2, 1, 2, 2, 1), horizon=3, rules=[LIMITS[seed % 5], RULES[seed]])
    )
    ours, dense = solve(problem, gap=1e-7), as_one_block(problem, monkeypatch, gap=1e-7)
    assert ours.status == dense.status and ours.objective == pytest.approx(dense.objective, rel=1e-6)
    for looks in 2 ** np.random.default_rng(seed).uniform(4, 8, 6):
        assert cut_short(problem, int(looks)).lower_bound <= dense.objective * (1 + 1e-7)


def test_a_block_model_costs_what_its_matrices_do(solved):
    random = np.random.default_rng(0)
    for problem, _ in solved[:20]:
        model, weights = problem.blocks
        flat = tuple(stack._replace(P0=1e12 * stack.P0) for stack in model.stacks)
        for own in (model, replace(model, stacks=flat)):
            schedule = random.random((problem.horizon, model.m)) < 0.6
            expected = replace(problem, model=own.dense()).cost(schedule)
            assert Problem(own, weights, problem.constraints).cost(schedule) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "greedy", "scip", "gurobi"])
def test_every_solver_takes_a_robots_document(solver):
    pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}.get(solver, "numpy"))
    problem = Problem.from_dict(fleet(0, robots=2, horizon=2) | {"budget": {"per_step": 1}})
    best = min(problem.cost(np.eye(2)[list(choice)]) for choice in itertools.product(range(2), repeat=2))
    assert solve(problem, solver).objective == pytest.approx(best, rel=0.1 if solver == "greedy" else 2e-4)


@pytest.mark.parametrize("alike", [False, True])
@pytest.mark.parametrize(
    ("robots", "sensors", "budget"),
    [
        (30, 1, {"per_step": 7}),
        (1000, 1, {"per_step": 100}),
        (40, 2, {"energy": 111, "window": 1}),
        (40, 2, [{"energy": 200, "window": 2}, {"sensors": ["r1*"], "per_step": 2}, {"min_on": 2}]),
        (60, 1, [{"per_step": 21}, {"max_off": 2}]),
    ],
)
def test_a_fleet_is_proved_without_the_tree(robots, sensors, budget, alike, monkeypatch):
    monkeypatch.setattr(search, "bound_root", None)
    problem = Problem.from_dict(fleet(1, robots=robots, sensors=sensors, alike=alike) | {"budget": budget})
    solution = solve(problem)
    assert solution.status == "optimal" and solution.objective == pytest.approx(problem.cost(solution.schedule))
    assert solution.objective <= solve(problem, "greedy").objective


@pytest.mark.parametrize("solver", ["native", "greedy"])
@pytest.mark.parametrize("demand", [[], [{"min_on": 2}], [{"sensors": ["s1"], "max_off": 2}]])
def test_a_sensor_out_of_view_is_off_unless_a_rule_demands_it(solver, demand):
    C = np.array([[1.0, 0.5], [0, 0], [0, 0]])
    model = {"A": [[1, 0.1], [0, 1]], "W": 1, "P0": 1, "C": C, "V": 1}
    solution = solve(Problem.from_dict({"model": model, "budget": [{"per_step": 3}, *demand], "horizon": 3}), solver)
    assert solution.schedule.sum(0).tolist() == [3, int("max_off" in str(demand)), 0]


def test_a_sensor_that_sees_no_state_is_still_read_for_the_noise_that_it_shares():
    model = {"A": 1, "W": 1, "P0": 1, "C": [[1], [0]], "V": [[1, 0.9], [0.9, 1]]}
    assert solve(Problem.from_dict({"model": model, "budget": {"per_step": 2}, "horizon": 1})).schedule.all()
