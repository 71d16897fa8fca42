import numpy as np
import pytest
from scipy.linalg import block_diag

from sensor_scheduler.online.planning.mission.goal import Goal
from sensor_scheduler.online.planning.mission.kernels.annealing import Annealer
from sensor_scheduler.online.planning.mission.kernels.scoring import Scorer
from sensor_scheduler.online.planning.mission.kernels.timetable import Timetable
from sensor_scheduler.online.spending.ledger import Ledger
from sensor_scheduler.online.spending.rule_tables import NEVER
from sensor_scheduler.problem.accuracy import Limit
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from support.missions import walks
from support.random_problems import random_model
from support.reference import broken_rules

STEPS = 12


def posteriors(model, on, P=None, first=0):
    """The textbook filter, from a step's prior on."""
    P = model.P0 if P is None else P
    for k in range(first, on.shape[1]):
        A, W, C, V = model.stage(k)
        rows = np.flatnonzero(on[model.owner, k])
        C, V = C[rows], V[np.ix_(rows, rows)]
        P = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)
        yield P
        P = A @ P @ A.T + W


def weight(blocks, rng):
    root = rng.normal(size=(blocks.n, blocks.n))
    return BlockDiagonal.of(root @ root.T, blocks.partition)


def scorer_of(goal, Pi, on, laps=1, on_for=0):
    on_for = np.full(len(on), on_for, np.intp)
    scorer = Scorer(goal.model, goal.M, Pi, goal.terms, on.view(np.uint8), laps * on.shape[1], goal.warm_up, on_for)
    scorer.refresh()
    return scorer


def coasting_pair():
    A = block_diag([[1, 0.5], [0, 1]], [[1, 0.2], [0, 0.9]])
    return {"A": A, "W": [0.01, 0.1, 0.02, 0.3], "P0": 1, "C": np.eye(4), "V": [1, 0.1, 2, 0.2]}


@pytest.mark.parametrize("n", [2, 3, 4, 5, 8, None])
def test_cost_and_its_gradient_are_the_textbook_filters(n):
    traits = ("unstable", "multi_row", "correlated", "time_varying")
    model, rng = parse_model(random_model(n, n, 4, traits) if n else coasting_pair()), np.random.default_rng(0)
    blocks, on = split(model), rng.random((model.m, STEPS)) < 0.4
    M, Pi = weight(blocks, rng), weight(blocks, rng)
    scorer = scorer_of(Goal(blocks, M, np.zeros(model.m, np.intp)), Pi, on)

    def cost(P=None, first=0):
        series = list(posteriors(model, on, P, first))
        return np.vdot(M.dense(), sum(series)) + np.vdot(Pi.dense(), series[-1])

    assert scorer.cost() == pytest.approx((cost(), 0))
    P, nudge, (A, W, _, _) = list(posteriors(model, on))[2], 1e-6 * weight(blocks, rng).dense(), model.stage(2)
    slope = (cost(A @ (P + nudge) @ A.T + W, 3) - cost(A @ (P - nudge) @ A.T + W, 3)) / 2
    assert np.vdot(BlockDiagonal(blocks.partition, scorer.costate(2)).dense(), nudge) == pytest.approx(slope, rel=1e-4)


def test_levels_sum_variances_across_blocks_and_again_after_the_retries():
    model, on = parse_model(coasting_pair()), np.random.default_rng(1).random((4, STEPS)) < 0.3
    blocks, limits = split(model), (Limit((0, 2), 3.0, None, ""), Limit((3,), 0.5, None, ""))
    goal = Goal(blocks, weight(blocks, np.random.default_rng(0)), np.zeros(4, np.intp), limits, np.array([2, 0]))
    P, (A, W, _, _) = np.array(list(posteriors(model, on))), model.stage(0)
    later = A @ (A @ P @ A.T + W) @ A.T + W
    expected = [(P[:, 0, 0] + P[:, 2, 2]) / 3, P[:, 3, 3] / 0.5, (later[:, 0, 0] + later[:, 2, 2]) / 3]
    np.testing.assert_allclose(scorer_of(goal, goal.M, on).levels, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("laps", "on_for", "readings"), [(1, 0, "..#....#"), (1, 1, ".##....#"), (2, 0, "..#....####....#")]
)
def test_sensor_brings_readings_only_once_it_has_warmed_up(laps, on_for, readings):
    model, on = parse_model(walks("a")), np.array([[mark == "#" for mark in "###..###"]])
    M = BlockDiagonal.of(np.eye(1), split(model).partition)
    scorer = scorer_of(Goal(split(model), M, np.array([2])), Goal.nothing(M), on, laps, on_for)
    readings = readings if laps == 1 else readings[8:] * 2
    expected = list(posteriors(model, np.array([[mark == "#" for mark in readings]])))[-8:]
    assert scorer.cost()[0] == pytest.approx(np.sum(expected))


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(
    "budget",
    [
        [{"per_step": 1}, {"max_off": 7}],
        [{"energy": 7, "window": 5}, {"sensors": ["a", "c"], "min_on": 2}],
        [{"battery": 1500, "steps": 1000}, {"sensors": ["b"], "active": True}],
        [{"each": True, "energy": 9, "window": 31}, {"per_step": 2}],
    ],
)
def test_annealing_keeps_every_rule_and_its_running_cost_stays_true(budget, repeats):
    document, length = walks("abc", [3, 1, 2], W=[1, 0.1, 0.01]), 24
    model, ledger = parse_model(document), Ledger()
    ledger.adopt(parse_budget(budget), model, 3)
    state, tables, blocks = ledger.budget_state(), ledger.tables, split(model)
    paced, on, none = tables.window == NEVER, np.zeros((3, length), bool), np.zeros(3, np.intp)
    room = state.room_for(length)
    if repeats:
        room = np.where(paced, state.pace * np.arange(1, length + 1)[:, None], tables.limit)
    slots, M = on.view(np.uint8), BlockDiagonal.of(np.eye(3), blocks.partition)
    table = Timetable(
        tables, slots, 0 * slots, room.T.copy(), state.capacity, tables.window * ~paced, none, none, repeats
    )
    scorer = scorer_of(Goal(blocks, M, none), M, on, 1 + repeats)
    annealer, empty = Annealer(table, scorer, np.zeros(3), 1), scorer.cost()[0]
    saved = annealer.anneal(3000, np.inf, 0.1)[1] + annealer.anneal(3000, np.inf, 0)[1]
    scorer.refresh()
    assert scorer.cost()[0] == pytest.approx(empty - saved) and saved > empty / 2
    assert table.total_faults() == 0
    laps = np.tile(on, 4) if repeats else on
    start = int(np.argmin(laps[[0, 2]].any(0))) if repeats else 0  # not in the middle of a run
    assert (
        broken_rules({"model": document, "budget": [rule for rule in budget if "battery" not in rule]}, laps.T[start:])
        == []
    )
    assert (tables.cost @ on.sum(1) <= room[-1])[paced].all()
