"""Each compiled loop against plain NumPy."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from sensor_scheduler import Problem
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.instance import FREE, OFF, ON, open_workspace
from sensor_scheduler.solvers.native.kernels import enumeration
from sensor_scheduler.solvers.native.kernels.clock import Clock
from sensor_scheduler.solvers.native.kernels.enumeration import Enumeration
from sensor_scheduler.solvers.native.kernels.exchange import Exchange
from sensor_scheduler.solvers.native.kernels.projection import Projection
from sensor_scheduler.solvers.native.kernels.tangents import Tangents
from support import reference
from support.random_problems import random_document

TRAITS = [(), ("multi_row",), ("multi_row", "correlated"), ("time_varying", "correlated"), ("semidefinite", "unstable")]


def workspace(document):
    """Return a workspace with everything loaded, and whether that broke no row."""
    work = open_workspace(Problem.from_dict(document), Options())
    return work, work.domain.load(work.domain.state)


def budget(work):
    entries, ceiling = work.rows.arrays()
    return csr_array(entries, shape=(len(ceiling), work.size)).toarray(), ceiling


def whole_schedules(work):
    candidates, (H, ceiling) = np.array(list(itertools.product([False, True], repeat=work.size))), budget(work)
    return candidates[(candidates @ H.T <= ceiling).all(1)]


@pytest.mark.parametrize("traits", TRAITS)
@pytest.mark.parametrize(("n", "m"), [(4, 3), (4, 30), (18, 30)])
def test_the_recursion_gives_the_textbook_cost_from_whatever_it_kept(traits, n, m):
    document = random_document(1, n=n, m=m, horizon=4, traits=traits, rules=["per_step"], objective="custom_per_step")
    (work, _), random = workspace(document), np.random.default_rng(0)
    x = random.random(4 * m) < 0.7
    for changed in (0, 3, 1, 2, 2):
        x[changed * m] ^= True
        cost = work.cost(x, tolerance=np.inf)
        assert cost == pytest.approx(reference.cost(document, x.reshape(4, m)), rel=1e-9)


@pytest.mark.parametrize("traits", TRAITS)
def test_the_gradient_matches_finite_differences_at_zero_too(traits):
    work, _ = workspace(random_document(2, n=3, m=4, horizon=3, traits=traits, rules=["per_step"], objective="total"))
    random, shape = np.random.default_rng(0), work.recursion.readings
    D, gamma = random.uniform(0.1, 2, shape), random.random(shape) * (random.random(shape) < 0.7)
    work.recursion.split_noise(D)
    cost, pull, _ = work.recursion.slopes(gamma)
    nudges = 1e-8 * np.eye(gamma.size)
    differences = [(work.recursion.slopes(gamma + nudge)[0] - cost) / 1e-8 for nudge in nudges]
    assert (-pull / D).ravel() == pytest.approx(differences, rel=1e-3, abs=1e-5 * cost)


@pytest.mark.parametrize("traits", TRAITS)
def test_an_exchange_knows_what_each_switch_does(traits):
    document = random_document(3, n=3, m=5, horizon=1, traits=traits, rules=["per_step"], objective="total")
    schedules, exchange = [np.array([True, False, True, False, False])], Exchange(workspace(document)[0])
    for sensor in (1, 0, 4, 1):
        schedules.append(x := schedules[-1] ^ (np.arange(5) == sensor))
        switched = [reference.cost(document, [x ^ row]) for row in np.eye(5, dtype=bool)]
        expected = reference.cost(document, [x]) - np.array(switched)
        assert exchange.benefits(schedules, 0) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_enumeration_scores_its_choices_truly_and_leaves_out_only_dominated_ones(seed, monkeypatch):
    monkeypatch.setattr(enumeration, "CAPACITY", 2**13)
    document = random_document(seed, traits=TRAITS[seed % 5], objective="total")
    work, consistent = workspace(document)
    legal = whole_schedules(work)
    if not consistent:
        assert not len(legal)
        return
    work.domain.saturate()
    before, free = work.domain.state.copy(), work.free_items()
    listed = (before == ON)[None]
    if len(free):
        (plan := Enumeration(work)).forecast(free)
        bounds, states = plan.listing(np.inf)
        listed = states == ON
        costs = [reference.cost(document, work.instance.schedule(x)) for x in listed[:20]]
        assert np.less_equal(bounds[:20], costs).all() and bounds[:20] == pytest.approx(costs, rel=1e-6)
    assert (work.domain.state == before).all()
    assert {x.tobytes() for x in listed} <= {x.tobytes() for x in legal}
    assert all((listed >= x).all(1).any() for x in legal)


@pytest.mark.parametrize("seed", range(6))
def test_the_screen_of_the_last_three_picks_loses_no_subset_under_the_cutoff(seed):
    m, picks, random = 9 + seed, 3 + seed % 3, np.random.default_rng(seed)
    C, V = random.normal(size=(m, 5)), 0.3
    work, _ = workspace(
        {"model": {"A": 1, "W": 1, "P0": 1, "C": C, "V": V}, "budget": {"per_step": picks}, "horizon": 1}
    )
    subsets = map(list, itertools.combinations(range(m), picks))
    costs = np.sort([np.linalg.inv(np.eye(5) + C[rows].T @ C[rows] / V).trace() for rows in subsets])
    work.domain.saturate()
    (plan := Enumeration(work)).forecast(work.free_items())
    assert plan.listing(costs[19:21].mean())[0] == pytest.approx(costs[:20])


def test_enumeration_stops_when_told_and_leaves_the_domain_as_it_was():
    document = {**random_document(0, n=4, m=40, horizon=1, traits=(), objective="total"), "budget": {"per_step": 6}}
    work, _ = workspace(document)
    work.domain.saturate()
    (plan := Enumeration(work)).forecast(work.free_items())
    work.clock.deadline = 0
    assert plan.listing(np.inf) is None
    assert (work.domain.state == FREE).all()


@pytest.mark.parametrize("seed", range(30))
def test_propagation_loses_no_schedule_and_undo_restores_all(seed):
    (work, consistent), random = workspace(random_document(seed)), np.random.default_rng(seed)
    legal, domain = whole_schedules(work), work.domain
    assert consistent or not len(legal)
    before, mark = domain.state.copy(), domain.mark
    for item in random.permutation(work.size) if consistent else []:
        value = random.choice([OFF, ON])
        if domain.fix(item, value):
            legal = legal[legal[:, item] == value]
            assert ((legal == domain.state) | (domain.state == FREE)).all()
        else:
            assert not (legal[:, item] == value).any()
    assert len(legal) or not consistent or (domain.state == FREE).any()
    domain.undo(mark)
    assert (domain.state == before).all()


@pytest.mark.parametrize("rules", [["per_step"], ["window", "each"], ["per_step", "min_on", "max_off"]])
def test_a_projection_lands_within_the_budget_and_its_bound_nears_the_linear_programs(rules):
    (work, _), random = workspace(random_document(4, m=3, horizon=4, traits=(), rules=rules)), np.random.default_rng(0)
    (H, ceiling), state = budget(work), work.domain.state
    x, slope, target = np.where(state == FREE, 0.2, state), -random.random(12), np.empty(12)
    box = list(zip(state == ON, state != OFF, strict=True))
    least = linprog(slope, H, ceiling, bounds=box).fun - slope @ x
    for stride, sweeps in ((0.1, 1), (1, 3), (300, 20_000)):
        arguments = np.full(12, float(stride)), np.zeros(len(ceiling)), target, np.empty(12), sweeps
        bound = Projection(work.domain).step(x, slope, *arguments)
        assert bound <= least + 1e-9
    assert bound == pytest.approx(least, abs=0.02)
    assert (H @ target <= ceiling + 1e-5).all()


@pytest.mark.parametrize(("picks", "earlier_picks"), [(1, 1), (2, 3), (4, 2), (6, 3)])
def test_tangents_find_the_least_bound_over_subsets(picks, earlier_picks):
    random = np.random.default_rng(picks)
    root, X, gamma = random.normal(size=(11, 14)), random.normal(size=(11, 3)), random.random(5)
    S, bounds = root @ root.T, []
    for subset in map(list, itertools.combinations(range(6), picks)):
        weights = np.linalg.solve(S[np.ix_(subset, subset)], X[subset])
        pulls = ((X[6:] - S[6:, subset] @ weights) ** 2).sum(1)
        largest = pulls[:2].max() + np.sort(pulls[2:])[-earlier_picks:].sum()
        bounds.append(gamma @ pulls - largest - np.vdot(weights, X[subset]))
    least, _ = Tangents(S, X @ X.T, gamma, [6, 2, 3], [picks, 1, earlier_picks]).search(Clock(np.inf, None))
    assert least == pytest.approx(min(bounds))
