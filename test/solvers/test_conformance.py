"""What every solver promises, held against brute force. Gurobi's problems fit its evaluation licence."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.systems import paper_system
from sensor_scheduler import Problem, solve
from support import reference
from support.random_problems import OBJECTIVES, RULES, TRAITS, random_document

PACKAGES = {"gurobi": "gurobipy", "scip": "pyscipopt"}


@pytest.fixture(params=["native", "greedy", "gurobi", "scip"])
def solver(request):
    if request.param in PACKAGES:
        pytest.importorskip(PACKAGES[request.param], reason=f"needs the `{request.param}` extra")
    return request.param


def tiny(seed, **choices):
    return random_document(seed, **{"n": 2, "m": 3, "horizon": 3, "traits": (), "rules": ["per_step"], **choices})


def slow():
    """Return a problem that no solver proves in minutes, within the evaluation licence."""
    document = paper_system(0, n=30, m=48, budget=12, horizon=2)
    return {**document, "objective": {"type": "custom", "Q": [np.zeros((1, 30)), np.eye(1, 30)]}}


def assert_honest(solution, document):
    assert reference.obeys(document, solution.schedule)
    assert solution.objective == pytest.approx(reference.cost(document, solution.schedule), rel=1e-6)
    assert 0 <= solution.lower_bound <= solution.objective


def assert_conforms(solver, document, **options):
    solution, optimum = solve(Problem.from_dict(document), solver, **options), reference.brute_force(document)
    assert solution.solver == solver
    if optimum is None:
        assert (solution.status, solution.schedule) == ("infeasible", None)
        return solution
    assert_honest(solution, document)
    assert solution.lower_bound <= optimum.cost * (1 + 1e-7)
    if solver != "greedy":
        assert solution.status == "optimal"
        assert solution.objective * (1 - options.get("gap", 1e-4)) <= optimum.cost * (1 + 1e-7)
    return solution


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_is_minimised(solver, objective):
    assert_conforms(solver, tiny(OBJECTIVES.index(objective), objective=objective))


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_is_kept(solver, rule):
    assert_conforms(solver, tiny(RULES.index(rule), rules=["energy", rule]))


@pytest.mark.parametrize("trait", TRAITS)
def test_each_kind_of_model_is_solved(solver, trait):
    assert_conforms(solver, tiny(TRAITS.index(trait), traits=[trait], objective="total"))


@pytest.mark.parametrize("seed", range(12))
def test_random_mixtures_agree_with_brute_force(solver, seed):
    assert_conforms(solver, random_document(seed, n=2, m=4, horizon=2))


@pytest.mark.parametrize("gap", [0, 0.3])
def test_the_gap_asked_for_is_proved(solver, gap):
    assert_conforms(solver, tiny(3, objective="total"), gap=gap)


@pytest.mark.parametrize(
    "budget",
    [
        [{"per_step": 1}, {"active": True}],
        [{"energy": 0.3}, {"max_off": 1}],
        {"H": [[2] * 9, [-2] * 9], "b": [3, -3]},  # the relaxation is feasible
    ],
)
def test_an_impossible_budget_is_proved_infeasible(solver, budget):
    assert assert_conforms(solver, {**tiny(0), "budget": budget}).status == "infeasible"


@pytest.mark.parametrize(("budget", "on"), [({"per_step": 0}, False), ({"active": True}, True)])
def test_a_budget_that_leaves_no_choice_is_followed(solver, budget, on):
    assert (assert_conforms(solver, {**tiny(0), "budget": budget}).schedule == on).all()


def test_a_zero_objective_is_optimal_at_once(solver):
    solution = assert_conforms(solver, {**tiny(0), "objective": {"type": "total", "theta": [0, 0, 0]}})
    assert (solution.status, solution.objective, solution.gap) == ("optimal", 0, 0)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_cost_and_energy_do_not_matter(solver, unit):
    document = tiny(5, objective="total")
    model = document["model"]
    model.update(W=unit * np.array(model["W"]), P0=unit * np.array(model["P0"]))
    for sensor in model["sensors"]:
        sensor.update(V=unit * np.array(sensor["V"]), energy=unit)
    solution = solve(Problem.from_dict({**document, "budget": {"energy": 4 * unit}}), solver)
    assert solution.schedule.sum() == 4
    if solver != "greedy":
        optimum = reference.brute_force({**document, "budget": {"H": np.ones((1, 9)), "b": [4]}})
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum.cost, rel=1e-4, abs=0))


def test_a_limit_missed_by_a_hair_is_still_kept(solver):
    document = {**tiny(1, horizon=1), "budget": {"H": [[1, 1 + 3e-8, 1 + 7e-8]], "b": [2]}}
    assert assert_conforms(solver, document).schedule.sum() == 1


@pytest.mark.parametrize("everything", [False, True])
def test_a_poor_or_illegal_warm_start_does_no_harm(solver, everything):
    assert_conforms(solver, tiny(2), warm_start=np.full((3, 3), everything))


def test_a_good_warm_start_is_kept_when_there_is_no_time(solver):
    if solver == "greedy":
        pytest.skip("greedy is a baseline, and does not start from another schedule")
    document = tiny(4, objective="total")
    optimum = reference.brute_force(document)
    solution = solve(Problem.from_dict(document), solver, time_limit=0, warm_start=optimum.schedule)
    assert solution.objective == pytest.approx(optimum.cost)


def test_a_second_thread_changes_no_promise(solver):
    assert_conforms(solver, tiny(6), threads=2)


@pytest.mark.parametrize("time_limit", [0, 0.1])
def test_running_out_of_time_leaves_a_legal_schedule(solver, time_limit):
    solution = solve(Problem.from_dict(slow()), solver, time_limit=time_limit)
    assert solution.status == "feasible"
    assert_honest(solution, slow())


def test_running_out_of_time_is_never_reported_as_infeasible(solver):
    coefficients = np.random.default_rng(0).integers(50, 100, 9)
    total = coefficients[::2].sum()
    document = {**tiny(0), "budget": {"H": [coefficients, -coefficients], "b": [total, -total]}}
    solution = solve(Problem.from_dict(document), solver, time_limit=0)
    assert solution.status != "infeasible"
    assert solution.lower_bound < math.inf


def test_another_thread_can_cancel_a_search_without_a_time_limit(solver):
    cancel = threading.Event()
    timer = threading.Timer(0.1, cancel.set)
    timer.start()
    solution = solve(Problem.from_dict(slow()), solver, cancel=cancel)
    timer.cancel()
    assert solution.status == "feasible"
    assert_honest(solution, slow())


class Fuse(threading.Event):
    """Is set once it has been looked at so many times."""

    def __init__(self, looks):
        super().__init__()
        self.looks, self.count = looks, itertools.count()

    def is_set(self):
        return next(self.count) >= self.looks


@pytest.mark.parametrize("looks", [1, 4, 12, 20, 30, 50])
def test_the_bound_is_true_wherever_the_search_is_cut(solver, looks):
    document = random_document(looks, n=3, m=4, horizon=3, traits=(), rules=["per_step"])
    solution = solve(Problem.from_dict(document), solver, cancel=Fuse(looks))
    assert_honest(solution, document)
    assert solution.lower_bound <= reference.brute_force(document).cost * (1 + 1e-7)


def test_solves_on_two_threads_do_not_disturb_each_other(solver):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: assert_conforms(solver, tiny(seed)), range(4)))


def test_nothing_is_printed(solver, capfd):
    assert_conforms(solver, tiny(7, traits=["flat_prior"], rules=["per_step", "linear"]))
    assert capfd.readouterr() == ("", "")
