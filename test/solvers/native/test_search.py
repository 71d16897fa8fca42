"""The search against brute force. Small problems end at the first enumeration, so each route is forced in turn."""

import itertools

import numpy as np
import pytest

from benchmarks.systems import design, diffusing_field, paper_system
from sensor_scheduler import Problem, solve
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.dispatch import run
from sensor_scheduler.solvers.native import root, search
from sensor_scheduler.solvers.native.construction import load_root
from sensor_scheduler.solvers.native.floors import Floors
from sensor_scheduler.solvers.native.instance import open_workspace
from sensor_scheduler.solvers.native.kernels import branching, enumeration, frontier
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.relaxation import Relaxation
from sensor_scheduler.solvers.native.kernels.sweeps import sweep
from sensor_scheduler.solvers.native.look_back import LookBack
from sensor_scheduler.solvers.native.neighbourhoods import Neighbourhoods
from sensor_scheduler.solvers.native.noise_split import noise_split
from support import reference
from support.random_problems import cut_short, random_document

ROUTES = {
    "as shipped": [],
    "bounded first": [(root, "_FEW_ITEMS", 0)],
    "convex alone": [(root, "_CHEAP_SECONDS", -1), (root, "_FEW_ITEMS", 0), (branching, "NODE_PASSES", -1)],
    "stagewise alone": [
        (root, "_TIGHT", -1),
        (root, "_CHEAP_SECONDS", 9),
        (root, "_FEW_ITEMS", 0),
        (branching, "NODE_PASSES", -1),
    ],
    "all on alone": [(root, "_TIGHT", -1), (enumeration, "MAX_ROWS", 0)],
    "short of memory": [
        (root, "_TIGHT", -1),
        (enumeration, "CAPACITY", 2),
        (frontier, "HEAP_BYTES", 300),
        (branching, "NODE_PASSES", -1),
    ],
}


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    for module, name, value in ROUTES[request.param]:
        monkeypatch.setattr(module, name, value)
    if ROUTES[request.param]:  # with no heuristic to find the optimum, a bound that cuts it off shows
        monkeypatch.setattr(search, "offer_greedy", lambda *_, **__: None)
        monkeypatch.setattr(search, "search_blocks", lambda *_, **__: (0.0, False))
        monkeypatch.setattr(root, "offer_rounded", lambda *_: None)
        monkeypatch.setattr(Neighbourhoods, "take_turn", lambda *_: None)


def with_twins(seed):
    """Most sensors share one C. Their noises are in no order, and where they have several rows, some are in none."""
    random = np.random.default_rng(seed)
    document = random_document(seed, traits=["identical", *random.choice(["multi_row", "time_varying", "unstable"], 2)])
    for sensor in document["model"]["sensors"]:
        scale = random.choice([0.3, 1, 1, 2], np.shape(sensor["V"])[-1] if seed % 2 else 1)
        sensor["V"] = (np.array(sensor["V"]) * scale * scale[:, None]).tolist()
    return document


@pytest.fixture(scope="module")
def solved():
    documents = [*map(random_document, range(1000, 1060)), *map(with_twins, range(25))]
    return [(Problem.from_dict(document), reference.brute_force(document)) for document in documents]


def at_root(document):
    work = open_workspace(Problem.from_dict(document), Options(gap=0))
    load_root(work)
    return work


@pytest.mark.parametrize("threads", [1, 2])
def test_every_route_proves_the_brute_force_optimum(route, solved, threads):
    for problem, optimum in solved:
        solution = solve(problem, gap=0, threads=threads)
        assert solution.status == ("optimal" if optimum else "infeasible")
        assert not optimum or solution.objective == pytest.approx(optimum.cost, rel=1e-7, abs=1e-12)


def test_a_search_cut_at_a_random_point_has_a_true_bound(route, solved):
    random, unfinished = np.random.default_rng(0), 0
    for (problem, optimum), _ in itertools.product(solved, range(3)):
        solution = cut_short(problem, int(2 ** random.uniform(0, 7)))
        if optimum:
            assert solution.lower_bound <= optimum.cost * (1 + 1e-7) + 1e-12
            unfinished += solution.status != "optimal" and solution.lower_bound > 0
    assert unfinished >= 3


@pytest.mark.parametrize("seed", range(6))
def test_the_routes_agree_on_problems_past_brute_force(seed, monkeypatch):
    document = random_document(seed, n=5, m=7, horizon=3, rules=["per_step", ("each", "min_on", "window")[seed % 3]])
    costs = []
    for name in ("as shipped", "convex alone", "stagewise alone"):
        with monkeypatch.context() as patch:
            for module, setting, value in ROUTES[name]:
                patch.setattr(module, setting, value)
            costs.append(solve(Problem.from_dict(document), gap=1e-6).objective)
    assert costs == pytest.approx([costs[0]] * 3, rel=2e-6)


@pytest.mark.parametrize("rule", ["select", "per_step"])
@pytest.mark.parametrize("objective", ["final", "total"])
def test_the_papers_largest_experiments_are_proved(rule, objective):
    problem = Problem.from_dict(paper_system(0, n=10, m=25, rule=rule, objective=objective))
    solution = solve(problem)
    assert solution.status == "optimal" and solution.objective < 0.96 * solve(problem, "greedy").objective


@pytest.mark.parametrize("prior", [1e6, 1e10, 1e14])
def test_a_flat_prior_does_not_prune_the_optimum(prior):
    C = np.random.default_rng(1).normal(size=(6, 3))[[0, 0, 1, 2, 2, 2, 3, 4, 5]]
    document = {"model": {"A": 1, "W": 1, "P0": prior, "C": C, "V": 1}, "budget": {"per_step": 4}, "horizon": 1}
    designs = (C[list(rows)] for rows in itertools.combinations(range(9), 4))
    best = min((1 / (1 / prior + np.linalg.svd(rows)[1] ** 2)).sum() for rows in designs)
    solution = solve(Problem.from_dict(document), gap=1e-6)
    assert solution.status == "optimal" and solution.objective == pytest.approx(best, rel=2e-6)


def precise_stations(seed, correlated=False):
    """Persistent states that share some noise, each with a precise sensor: where the plain bounds are weakest."""
    random = np.random.default_rng(seed)
    shared, V = random.normal(size=(6, 2)), 0.02 * (np.eye(6) + correlated * 0.5)
    W = 0.2 * shared @ shared.T + np.diag(random.uniform(0.1, 0.3, 6))
    model = {"A": (0.9 * np.eye(6)).tolist(), "W": W.tolist(), "P0": (3 * W).tolist(), "C": np.eye(6).tolist()}
    return {"model": model | {"V": V.tolist()}, "budget": {"per_step": 2}, "horizon": 2, "objective": "final"}


def convex_bound(work, D):
    relaxation = Relaxation(work, D)
    relaxation.start()
    assert all(relaxation.iterate() for _ in range(40))
    return relaxation.bound


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_stronger_bounds_beat_the_plain_ones_and_stay_true(seed, correlated):
    document = precise_stations(seed, correlated)
    work, optimum = at_root(document), reference.brute_force(document).cost
    plain, split = (convex_bound(work, noise_split(work, seconds)) for seconds in (0, 1))
    assert 1.2 * plain < split <= optimum
    all_on_before = min(
        reference.cost(document, [[True] * 6, np.isin(range(6), pair)]) for pair in itertools.combinations(range(6), 2)
    )
    floors = list(itertools.islice(LookBack(work, Enumeration(work), 1).floors(), 3))
    assert 1.05 * all_on_before < max(floors) <= optimum


def test_a_sweep_improves_a_schedule_within_its_budget():
    document = diffusing_field(0, side=3, m=9, horizon=4, per_step=2)
    document["budget"] = [{"per_step": 2}, {"each": True, "energy": 2}]
    x = (np.arange(9) // 2 == np.arange(4)[:, None]).ravel()
    swept = sweep(at_root(document), x).reshape(4, 9)
    assert reference.obeys(document, swept)
    assert reference.cost(document, swept) < 0.99 * reference.cost(document, x.reshape(4, 9))


def test_neighbourhoods_move_activations_across_steps():
    document = {**diffusing_field(0, side=2, m=3, horizon=4, per_step=1), "budget": {"energy": 3}}
    work = at_root(document)
    work.offer(np.arange(12) >= 9)
    neighbourhoods = Neighbourhoods(work)
    for _ in range(30):
        neighbourhoods.try_one()
    assert work.incumbent.cost == pytest.approx(reference.brute_force(document).cost)


def test_twins_are_ordered_by_noise_unless_their_noises_or_prices_cannot_be_compared():
    noises = {"loud": [4, 4], "quiet": [1, 1], "lopsided": [0.5, 9], "middling": [1, 2], "dear": [2, 3]}
    sensors = [{"name": name, "C": np.eye(2), "V": V, "energy": 1 + (name == "dear")} for name, V in noises.items()]
    document = {"model": {"A": 1, "W": 1, "P0": 1, "sensors": sensors}, "budget": {"energy": 3}, "horizon": 1}
    family, place = at_root(document).instance.twins
    assert family.tolist() == [0, 0, 2, 0, 4]
    assert place[1] < place[3] < place[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_frugal_search_ends_by_itself_near_the_best_and_repeats_exactly(seed):
    problem = Problem.from_dict(diffusing_field(seed, side=5, m=20, horizon=5, per_step=4))  # hours from a proof
    first, second = (run(problem, "native", Options(frugal=True)) for _ in range(2))
    assert first.status == "feasible" and first.gap < 0.06 and (first.schedule == second.schedule).all()
    assert run(problem, "native", Options(frugal=True, warm_start=first.schedule)).objective <= first.objective
    assert first.objective < solve(problem, "greedy").objective


@pytest.mark.parametrize("threads", [2, 4])
def test_threads_share_a_long_search_and_prove_the_same_optimum(threads):
    problem = Problem.from_dict(design(1, 60))
    shared = solve(problem, threads=threads)
    assert shared.status == "optimal" and shared.objective == pytest.approx(solve(problem).objective, rel=1e-4)


def test_a_frugal_search_still_proves_what_is_near():
    assert run(Problem.from_dict(paper_system(0, n=10, m=10)), "native", Options(frugal=True)).status == "optimal"


@pytest.mark.parametrize("seed", range(10))
def test_floors_by_rank_are_true_and_beat_every_sensor_on(seed):
    traits = [("multi_row",), ("correlated",)][seed % 2]
    document = random_document(seed, n=4, m=5, horizon=2, traits=traits, objective="total") | {
        "budget": {"per_step": 1}
    }
    work = at_root(document)
    (floors := Floors(work, Enumeration(work))).bound_by_rank([0, 1])
    assert reference.cost(document, np.ones((2, 5), bool)) < floors.total <= reference.brute_force(document).cost


def test_a_search_without_a_deadline_repeats_exactly():
    problem = Problem.from_dict(diffusing_field(0, side=4, m=10, horizon=4, per_step=2))
    assert (solve(problem, gap=0.01).schedule == solve(problem, gap=0.01).schedule).all()
