import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sensor_scheduler.online.planning.terminal_weight import cost_to_go
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import parse_objective
from support.missions import masks, rivals, run, start, walks
from support.random_problems import random_model


def weight_of(model, shares, M):
    blocks = split(model)
    return cost_to_go(blocks, 0, shares, BlockDiagonal.of(M, blocks.partition)).dense()


@pytest.mark.parametrize("traits", [(), ("unstable", "multi_row", "correlated")])
def test_with_every_sensor_on_the_weight_is_the_steady_filters_cost_to_go(traits):
    model, M = parse_model(random_model(2, 3, 3, traits)), np.diag([1.0, 2, 3])
    A, W, C, V = model.stage(0)
    P = solve_discrete_are(A.T, C.T, W, V)
    F = (np.eye(3) - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C)) @ A
    expected = solve_discrete_lyapunov(F.T, F.T @ M @ F)
    np.testing.assert_allclose(weight_of(model, np.ones(3), M), expected, rtol=0, atol=2e-3 * expected.max())


def test_weight_of_an_unstable_mode_that_is_never_seen_stays_moderate():
    weight = weight_of(parse_model(walks("ab", A=[3, 1])), np.array([0.0, 1]), np.eye(2))
    assert 1 < weight[0, 0] < 1e4


def test_terminal_weight_keeps_a_faint_mode_from_starving():
    model = {"A": 1, "W": [1, 1, 1], "P0": 1, "C": np.diag([1, 1, 0.05]), "V": 1}
    traces = {}
    for weighted in (False, True):
        records = run(start(model, {"per_step": 1}, horizon=1, terminal_weight=weighted), 250)
        traces[weighted] = np.mean([record.variance.sum() for record in records[100:]])
    assert traces[True] < 0.85 * traces[False]


def test_terminal_weight_does_not_leave_a_window_unspent():
    assert masks(run(start(walks("ab"), {"energy": 1, "window": 3}, horizon=3), 30)).sum() >= 9


def test_sensors_with_budgets_of_their_own_come_to_take_turns():
    on = masks(run(start(rivals(1, 1, 1), {"each": True, "energy": 1, "window": 3}, horizon=3), 15))
    assert on[-9:].sum(1).tolist() == [1] * 9


@pytest.mark.parametrize("budget", [{"energy": 2, "window": 6}, {"battery": 8, "steps": 24}])
def test_final_objective_does_not_put_off_spending_for_ever(budget):
    loop = start(walks("a", A=[[0.5]]), budget, objective=parse_objective("final"))
    assert masks(run(loop, 24)).sum() >= 7
    assert "every step is weighted" in loop.status().solver.message
