"""What the error that a plan leaves behind will cost later, where no schedule for then is known.

Suppose that after the horizon each sensor is on for its recent share of the steps, with its steady gain held fixed. An
error covariance P then moves on through F = (I - K C) A, and adds trace(Pi P) to the later steps' cost, where Pi is
the sum of F'^k M F^k over k >= 1. Added to the steps' weights, Pi leaves the problem in its form.

The shares close a loop: a mode that has been neglected has F near 1, so it weighs more, and gets its turn.
"""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack

_DOUBLINGS = 8  # the sum runs over 2**8 steps, so a mode that never decays has a finite weight
_DIVERGED = 1e12  # times the largest variance in P0 and W
_MEMORY = 64  # steps over which each sensor's share is measured
_REFRESH = 16  # steps for which one weight serves; more for a large model


class TerminalWeight:
    """Follows each sensor's share of the steps, and works the weight out anew now and then."""

    def __init__(self) -> None:
        self._tables: RuleTables | None = None
        self._purpose: object = None
        self._step = self._due = 0
        self._even = self._recent = np.empty(0)
        self._weight: BlockDiagonal | None = None

    def of(
        self, model: BlockModel, M: BlockDiagonal, budget_state: BudgetState, silent: Bools, purpose: object
    ) -> BlockDiagonal:
        """Return Pi, for a weight M on every later step. It is worked out at once when `purpose` changes."""
        if budget_state.tables is not self._tables:
            self._tables, self._due = budget_state.tables, 0
            self._even = self._recent = even_shares(budget_state.tables)
        elif budget_state.step != self._step:
            self._recent = self._recent + ((budget_state.on_for > 0) - self._recent) / _MEMORY
        self._step = budget_state.step
        if self._weight is None or budget_state.step >= self._due or purpose != self._purpose:
            shares = (0.9 * self._recent + 0.1 * self._even) * ~silent
            self._weight = cost_to_go(model, budget_state.tables.horizon - 1, shares, M)
            self._due, self._purpose = (
                budget_state.step + max(_REFRESH, max(stack.P0.shape[1] for stack in model.stacks) // 4),
                purpose,
            )
        return self._weight


def cost_to_go(model: BlockModel, k: int, shares: Floats, M: BlockDiagonal) -> BlockDiagonal:
    """Return Pi for the matrices of step k, with each sensor on for a share of the steps; zero where that overflows.

    With a fixed gain, a reading that comes with probability p is worth one that always comes with the noise
    (V + (1 - p) C P C') / p. The model's P0 stands in for P.
    """
    with np.errstate(all="ignore"):
        pairs = zip(model.stacks, M.stacks, strict=True)
        return BlockDiagonal(model.partition, tuple(_of_stack(stack, k, shares, weight) for stack, weight in pairs))


def _of_stack(stack: Stack, k: int, shares: Floats, M: Floats) -> Floats:
    (A, W, C, V), share = stack.stage(k), shares[stack.sensors[:, stack.owner], None]
    own_rows = stack.owner[:, None] == stack.owner
    try:
        noise = V + own_rows * (C @ stack.P0 @ _flipped(C)) * (1 - share)
        scaled = np.sqrt(share) * C
        information = _flipped(scaled) @ np.linalg.solve(noise, scaled)
        ceiling = _DIVERGED * np.maximum(_diagonal(stack.P0), _diagonal(W)).max(1).clip(1)
        prior = _steady_prior(A, W, information, ceiling)
        closed_loop = np.linalg.solve(np.eye(A.shape[1]) + prior @ information, A)
        weight = _weighted_powers(closed_loop.astype(np.float64, copy=False), M)
    except np.linalg.LinAlgError:
        return np.zeros_like(M)
    return np.where(np.isfinite(weight).all((1, 2), keepdims=True), (weight + _flipped(weight)) / 2, 0)


def _steady_prior(A: Floats, W: Floats, information: Floats, ceiling: Floats) -> Floats:
    """Solve P = A (I + P G)^-1 P A' + W by structured doubling, each block stopping short of divergence."""
    n, step, G, P = A.shape[1], _flipped(A), information, W
    for _ in range(_DOUBLINGS):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.concatenate([step, G], 2))
        growth = _flipped(step) @ P @ solved[..., :n]
        going = (_diagonal(growth).max(1) < ceiling)[:, None, None]
        step, growth = np.where(going, step, 0), np.where(going, growth, 0)
        step, G, P = step @ solved[..., :n], G + step @ solved[..., n:] @ _flipped(step), P + growth
        if (_diagonal(growth) <= 1e-3 * _diagonal(P)).all():
            break
    return P


def _weighted_powers(F: Floats, M: Floats) -> Floats:
    """Sum F'^k M F^k by doubling, until all settle. A block stops once an unstable mode takes over."""
    total = _flipped(F) @ M @ F
    for _ in range(_DOUBLINGS):
        later = _flipped(F) @ total @ F
        going = (_diagonal(later).sum(1) < 100 * _diagonal(total).sum(1))[:, None, None]
        later = np.where(going, later, 0)
        total, F = total + later, np.where(going, F @ F, 0)
        if (_diagonal(later) <= 1e-3 * _diagonal(total)).all():
            break
    return total


def _flipped(stack: Floats) -> Floats:
    return stack.swapaxes(1, 2)


def _diagonal(stack: Floats) -> Floats:
    return stack.diagonal(0, 1, 2)


def even_shares(tables: RuleTables) -> Floats:
    """Return each sensor's share of the steps if every group's limit were split evenly."""
    shares, cost = np.ones(len(tables.names)), tables.cost
    even = (tables.average / tables.all_on.clip(1e-100)).repeat(np.diff(cost.indptr))
    np.minimum.at(shares, cost.indices, np.where(cost.data > 0, even, 1))
    return np.maximum(shares, tables.duty)
