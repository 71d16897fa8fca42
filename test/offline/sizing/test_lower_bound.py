from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from sensor_scheduler.offline.sizing.gap_bound import gap_bounds
from sensor_scheduler.offline.sizing.lower_bound import StepLimits, lower_bound
from sensor_scheduler.offline.sizing.relaxed_filter import RelaxedFilter
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model

STEPS = 3
PRICES = np.geomspace(1e-3, 1e5, 60)


def covariance(rng, size, rank):
    root = rng.normal(size=(size, rank))
    return root @ root.T


def random_mission(seed):
    """Two blocks that change at every step, with a free sensor, one of two rows, and at times correlated noise."""
    rng = np.random.default_rng(seed)
    seen = [[[1, 1, 0]], [[1, 1, 0], [1, 1, 0]], [[0, 0, 1]]]
    sensors = [
        {"name": f"s{j}", "C": rng.normal(size=(STEPS, len(rows), 3)) * rows, "energy": energy}
        for j, (rows, energy) in enumerate(zip(seen, rng.permutation([0, 1, 2.5]), strict=True))
    ]
    V = covariance(rng, 4, 5) if seed % 3 == 0 else block_diag(1, covariance(rng, 2, 3), 0.5)
    document = {
        "A": [block_diag(rng.normal(size=(2, 2)), 1.1) for _ in range(STEPS)],
        "W": block_diag(covariance(rng, 2, 1), 0.3),
        "P0": block_diag(covariance(rng, 2, 2), 2) * 10 ** rng.uniform(-1, 4),
        "V": V * 10 ** rng.uniform(-3, 2),
    }
    return parse_model(document | {"sensors": sensors}), covariance(rng, 3, 2)


def relaxed(model, M, steps=STEPS):
    blocks = split(model)
    return RelaxedFilter(blocks, BlockDiagonal.of(M, blocks.partition), steps)


def textbook_error(model, M, schedule):
    P, total = model.P0, 0.0
    for k, mask in enumerate(schedule):
        (A, W, C, V), rows = model.stage(k), mask[model.owner]
        C, V = C[rows], V[rows][:, rows]
        P = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)
        total, P = total + np.trace(M @ P), A @ P @ A.T + W
    return total / len(schedule)


@pytest.mark.parametrize("seed", range(4))
def test_no_schedule_within_the_limits_beats_the_bound(seed):
    model, M = random_mission(seed)
    schedules = np.array([*product([False, True], repeat=3 * STEPS)]).reshape(-1, STEPS, 3)
    errors = np.array([textbook_error(model, M, schedule) for schedule in schedules])
    spent, on = (schedules @ model.energy).mean(1), schedules.sum(2).max(1)
    pair_on, first_off = schedules[..., 1:].sum(2).max(1), ~schedules[..., 0].any(1)
    rules = [
        ([], True),
        ([{"per_step": 1}], on <= 1),
        ([{"per_step": 2}, {"sensors": ["s1", "s2"], "per_step": 1}], (on <= 2) & (pair_on <= 1)),
        ([{"sensors": ["s0"], "active": False}], first_off),
    ]
    for (budget, allowed), energy in product(rules, (0, 1 / 3, 1.2, 3.5)):
        limits = StepLimits.of(parse_budget(budget), model.names, model.energy)
        best = errors[allowed & (spent <= energy)].min()
        assert 0 < lower_bound(relaxed(model, M), limits, energy) <= best
        assert gap_bounds(relaxed(model, M), model.energy, np.array([energy]), PRICES) <= best


@pytest.mark.parametrize("seed", [0, 1])
def test_the_bound_meets_the_best_schedule_where_half_measures_gain_nothing(seed):
    model, M = random_mission(seed)
    limits = StepLimits.of((), model.names, model.energy)
    all_on = textbook_error(model, M, np.ones((STEPS, 3), bool))
    assert lower_bound(relaxed(model, M), limits, 3.5) == pytest.approx(all_on, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_for_a_precise_sensor_the_gaps_bound_the_best_schedule_closely_at_every_energy(seed):
    rng, steps = np.random.default_rng(seed), 9
    A = [[[1, dt], [0, 1]] for dt in rng.uniform(0.5, 1.5, steps)]
    model = parse_model({"A": A, "W": [0.1, 1], "P0": 10 ** rng.uniform(-2, 1), "C": [[1, 0]], "V": 0.01})
    M, schedules = np.diag([1.0, 0]), np.array([*product([False, True], repeat=steps)])[..., None]
    errors, counts = np.array([textbook_error(model, M, schedule) for schedule in schedules]), schedules.sum((1, 2))
    best = np.array([errors[counts <= count].min() for count in range(steps + 1)])
    bounds = gap_bounds(relaxed(model, M, steps), model.energy, np.arange(steps + 1) / steps, PRICES)
    assert (bounds <= best).all()
    assert (bounds > 0.75 * best)[:-1].all()


def test_on_a_slow_state_the_bound_is_within_five_percent_of_a_plain_cycle():
    model, M = parse_model({"A": 1, "W": 0.001, "P0": 0.06, "C": [[1]], "V": 1}), np.eye(1)
    cycle = textbook_error(model, M, (np.arange(100) % 4 == 0)[:, None])
    assert 0.95 * cycle < lower_bound(relaxed(model, M, 100), StepLimits.of((), ["s0"], np.ones(1)), 0.25) < cycle


@pytest.mark.parametrize("seed", [0, 1])
def test_the_gains_are_the_errors_slopes(seed):
    mission, rng = relaxed(*random_mission(seed)), np.random.default_rng(seed)
    shares, direction = rng.uniform(0.2, 0.8, (STEPS, 3)), 1e-5 * rng.normal(size=(STEPS, 3))
    slope = (mission.error(shares - direction)[0] - mission.error(shares + direction)[0]) / 2
    assert np.vdot(mission.error(shares)[1], direction) == pytest.approx(slope, rel=1e-4)


def test_an_error_past_floating_point_gives_no_false_bound():
    model = parse_model({"A": 1e3, "W": 1, "P0": 1, "C": [[1]], "V": 1})
    assert lower_bound(relaxed(model, np.eye(1), 200), StepLimits.of((), ["s0"], np.ones(1)), 0) == 0
    assert gap_bounds(relaxed(model, np.eye(1), 200), model.energy, np.zeros(1), PRICES) < np.inf
