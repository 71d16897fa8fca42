"""The terminal weight: what the error that a plan leaves behind will cost after its horizon.

Suppose that after the horizon each sensor is on for its recent share of the steps, with its steady gain held fixed. An
error covariance P then moves on through F = (I - K C) A, and adds trace(Pi P) to the later steps' cost, where Pi is
the sum of F'^k M F^k over k >= 1. Added to the last step's weight, Pi leaves the problem in its form.

The shares close a loop: a mode that has been neglected has F near 1, so it weighs more, and gets its turn.
"""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.filtering.kalman import variance_ceiling
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.problem.model import Model

_DOUBLINGS = 8  # the sum runs over 2**8 steps, so a mode that never decays has a finite weight
_MEMORY = 64  # steps over which each sensor's share is measured
_REFRESH = 16  # steps for which one weight serves; more for a large model


class TerminalWeight:
    """Follows each sensor's share of the steps, and works the weight out anew now and then."""

    def __init__(self) -> None:
        self._tables: RuleTables | None = None
        self._purpose: object = None
        self._step = self._due = 0
        self._even = self._recent = self._weight = np.empty(0)

    def of(self, model: Model, M: Floats, budget_state: BudgetState, silent: Bools, purpose: object) -> Floats:
        """Return Pi, for a weight M on every later step. It is worked out at once when `purpose` changes."""
        if budget_state.tables is not self._tables:
            self._tables, self._due = budget_state.tables, 0
            self._even = self._recent = _even_shares(budget_state.tables)
        elif budget_state.step != self._step:
            self._recent = self._recent + ((budget_state.on_for > 0) - self._recent) / _MEMORY
        self._step = budget_state.step
        if budget_state.step >= self._due or purpose != self._purpose:
            shares = (0.9 * self._recent + 0.1 * self._even) * ~silent
            self._weight = cost_to_go(model, budget_state.tables.horizon - 1, shares, M)
            self._due, self._purpose = budget_state.step + max(_REFRESH, model.n // 4), purpose
        return self._weight


def cost_to_go(model: Model, k: int, shares: Floats, M: Floats) -> Floats:
    """Return Pi for the matrices of step k, with each sensor on for a share of the steps; zero if that overflows.

    With a fixed gain, a reading that comes with probability p is worth one that always comes with the noise
    (V + (1 - p) C P C') / p. The model's P0 stands in for P.
    """
    (A, W, C, V), share = model.stage(k), shares[model.owner]
    own_block = model.owner[:, None] == model.owner
    with np.errstate(all="ignore"):
        try:
            noise = V + own_block * (C @ model.P0 @ C.T) * (1 - share)
            scaled = np.sqrt(share)[:, None] * C
            information = scaled.T @ np.linalg.solve(noise, scaled)
            prior = _steady_prior(A, W, information, variance_ceiling(model))
            closed_loop = np.linalg.solve(np.eye(model.n) + prior @ information, A)
            weight = _weighted_powers(closed_loop.astype(np.float64, copy=False), M)
        except np.linalg.LinAlgError:
            return np.zeros_like(M)
    return (weight + weight.T) / 2 if np.isfinite(weight).all() else np.zeros_like(M)


def _steady_prior(A: Floats, W: Floats, information: Floats, ceiling: float) -> Floats:
    """Solve P = A (I + P G)^-1 P A' + W by the structured doubling algorithm, stopping short of divergence."""
    n, step, G, P = len(A), A.T, information, W
    for _ in range(_DOUBLINGS):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([step, G]))
        growth = step.T @ P @ solved[:, :n]
        if not growth.diagonal().max() < ceiling:
            break
        step, G, P = step @ solved[:, :n], G + step @ solved[:, n:] @ step.T, P + growth
        if (growth.diagonal() <= 1e-3 * P.diagonal()).all():
            break
    return P


def _weighted_powers(F: Floats, M: Floats) -> Floats:
    """Sum F'^k M F^k by doubling, stopping early once it settles, or once an unstable mode takes over."""
    total = F.T @ M @ F
    for _ in range(_DOUBLINGS):
        later = F.T @ total @ F
        if not np.trace(later) < 100 * np.trace(total):
            break
        total, F = total + later, F @ F
        if (later.diagonal() <= 1e-3 * total.diagonal()).all():
            break
    return total


def _even_shares(tables: RuleTables) -> Floats:
    """Return each sensor's share of the steps if every group's limit were split evenly."""
    shares = np.ones(len(tables.names))
    for cap in tables.caps:
        even = tables.average(cap) / cap.cost.sum(1).clip(1e-100)
        shares[cap.sensors] = np.minimum(shares[cap.sensors], np.where(cap.cost > 0, even[:, None], 1))
    return np.maximum(shares, tables.duty)
