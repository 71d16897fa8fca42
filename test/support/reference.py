"""What a scenario document means, worked out the slow and obvious way.

Nothing here imports the package, and the rules are read as worded instead of as H and b, so a test that compares
the two compares independent derivations. Schedules are (steps, sensors) arrays of 0 and 1.
"""

import fnmatch
import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

ROUNDING = 1e-9


class Optimum(NamedTuple):
    cost: float
    schedule: np.ndarray


class System:
    """A model document's matrices; `A`, `W`, `C` and `V` are functions of the step."""

    def __init__(self, model):
        self.document = model
        self.sensors = model.get("sensors")
        if self.sensors is None:
            self.owner = np.arange(len(self.C(0)))
            self.names = [f"s{j}" for j in self.owner]
            self.energy = np.ones(len(self.names))
        else:
            self.owner = np.array([j for j, sensor in enumerate(self.sensors) for _ in _rows_at(sensor["C"], 0)])
            self.names = [sensor["name"] for sensor in self.sensors]
            self.energy = np.array([float(sensor.get("energy", 1)) for sensor in self.sensors])
        self.n, self.m = self.C(0).shape[1], len(self.names)
        self.P0 = _square_at(model["P0"], 0, self.n)

    def A(self, k):
        return _square_at(self.document["A"], k, self.n)

    def W(self, k):
        return _square_at(self.document["W"], k, self.n)

    def C(self, k):
        return np.vstack([_rows_at(holder["C"], k) for holder in self.sensors or [self.document]])

    def V(self, k):
        if "V" in self.document:
            return _square_at(self.document["V"], k, len(self.owner))
        sizes = np.bincount(self.owner)
        return scipy.linalg.block_diag(*[_square_at(self.sensors[j]["V"], k, sizes[j]) for j in range(self.m)])

    def posteriors(self, schedule):
        """Return P_k|k for each step of the schedule."""
        found, P = [], self.P0
        for k, mask in enumerate(np.asarray(schedule, dtype=bool)):
            found.append(measure(P, self.C(k), self.V(k), mask[self.owner]))
            P = self.A(k) @ found[-1] @ self.A(k).T + self.W(k)
        return found


def measure(P, C, V, rows):
    """Return the covariance after reading the rows marked True, in Joseph's form."""
    if not rows.any():
        return P
    C, V = C[rows], V[rows][:, rows]
    gain = np.linalg.solve(V + C @ P @ C.T, C @ P).T
    kept = np.eye(len(P)) - gain @ C
    return kept @ P @ kept.T + gain @ V @ gain.T


def horizon_of(document):
    return document.get("horizon", 3)


def weights(document):
    """Return M_k = Q_k'Q_k for each step of the horizon."""
    system, steps = System(document["model"]), range(horizon_of(document))
    objective = document.get("objective", "total")
    objective = {"type": objective} if isinstance(objective, str) else objective
    match objective["type"]:
        case "total":
            factors = [theta * np.eye(system.n) for theta in objective.get("theta", np.ones(len(steps)))]
        case "final":
            factors = [np.eye(system.n) * (k == steps[-1]) for k in steps]
        case "custom":
            factors = [_rows_at(objective["Q"], k) for k in steps]
        case "lqg":
            return _lqg_weights(system, objective, steps)
    return [Q.T @ Q for Q in factors]


def cost(document, schedule):
    """Return the sum over the horizon of trace(M_k P_k|k)."""
    posteriors = System(document["model"]).posteriors(schedule)
    return float(sum(np.trace(M @ P) for M, P in zip(weights(document), posteriors, strict=True)))


def broken_rules(document, schedule):
    """Return the budget's rules that the schedule breaks.

    The schedule may be longer than the horizon, such as a run's masks put end to end. `select`, `H`, `battery` and
    an `energy` without a window then take all of it as one horizon.
    """
    system, candidates = System(document["model"]), np.asarray(schedule, dtype=bool)[None]
    return [rule for rule in _rules(document) if not _kept(rule, system, candidates)[0]]


def obeys(document, schedule):
    return not broken_rules(document, schedule)


def legal_schedules(document):
    """Return every schedule that keeps the budget, as (count, horizon, sensors) booleans."""
    system, horizon = System(document["model"]), horizon_of(document)
    size = horizon * system.m
    assert size <= 20, f"{size} binaries are too many to enumerate"
    candidates = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool).reshape(-1, horizon, system.m)
    for rule in _rules(document):
        candidates = candidates[_kept(rule, system, candidates)]
    return candidates


def brute_force(document):
    """Return the cheapest legal schedule with its cost, or None where there is no legal schedule."""
    system, M = System(document["model"]), weights(document)
    stages = [(system.A(k), system.W(k), system.C(k), system.V(k)) for k in range(len(M))]

    @functools.cache
    def after(masks):
        """Return the cost of these first steps, and the next step's prior."""
        if not masks:
            return 0.0, system.P0
        k = len(masks) - 1
        (spent, P), (A, W, C, V) = after(masks[:k]), stages[k]
        P = measure(P, C, V, np.array(masks[k])[system.owner])
        return spent + float(np.trace(M[k] @ P)), A @ P @ A.T + W

    scored = (Optimum(after(tuple(map(tuple, each.tolist())))[0], each) for each in legal_schedules(document))
    return min(scored, key=lambda optimum: optimum.cost, default=None)


def _rows_at(value, k):
    array = np.array(value, dtype=float)
    return array[min(k, len(array) - 1)] if array.ndim == 3 else np.atleast_2d(array)


def _square_at(value, k, size):
    return _rows_at(value, k) if np.ndim(value) >= 2 else np.diag(np.zeros(size) + value)


def _lqg_weights(system, objective, steps):
    """Return Θ_k = K_k'(B'S_k B + R) K_k, where K_k is the regulator's gain and S_k weighs x_{k+1}."""
    B = np.array(system.document["B"], dtype=float)
    Q, R = _square_at(objective["Q"], 0, system.n), _square_at(objective["R"], 0, B.shape[1])
    S, backwards = Q, []
    for k in reversed(steps):
        curvature = R + B.T @ S @ B
        K = np.linalg.solve(curvature, B.T @ S @ system.A(k))
        backwards.append(K.T @ curvature @ K)
        closed_loop = system.A(k) - B @ K
        S = Q + K.T @ R @ K + closed_loop.T @ S @ closed_loop
    return backwards[::-1]


def _rules(document):
    budget = document["budget"]
    return [budget] if isinstance(budget, dict) else budget


def _kept(rule, system, candidates):
    """Say, for each of (count, steps, sensors) schedules, whether it keeps the rule."""
    count, steps, m = candidates.shape
    if "H" in rule:
        left = candidates.reshape(count, steps * m) @ np.array(rule["H"], dtype=float).T
        return (left <= np.array(rule["b"]) + ROUNDING).all(axis=1)
    globs = rule.get("sensors", ["*"])
    members = [j for j, name in enumerate(system.names) if any(fnmatch.fnmatchcase(name, glob) for glob in globs)]
    kept = np.ones(count, dtype=bool)
    for group in np.array(members)[:, None] if rule.get("each") else [members]:
        for condition in _conditions(rule, candidates[:, :, group], system.energy[group]):
            kept &= condition.all(axis=tuple(range(1, condition.ndim)))
    return kept


def _conditions(rule, on, energy):
    """Yield boolean arrays, schedules along the first axis, that must be true throughout."""
    steps, spent = on.shape[1], on @ energy
    if "per_step" in rule:
        yield on.sum(axis=2) <= rule["per_step"]
    if "select" in rule:
        yield on.sum(axis=2) <= rule["select"]
        yield on[:, 1:] == on[:, :-1]
    if "energy" in rule:
        for k in range(steps):
            yield spent[:, k : k + rule.get("window", steps)].sum(axis=1) <= rule["energy"] + ROUNDING
    if "battery" in rule:
        yield spent.sum(axis=1) <= rule["battery"] * min(1, steps / rule["steps"]) + ROUNDING
    if "active" in rule:
        yield on == rule["active"]
    if "min_on" in rule:
        for k in range(steps):
            starts = on[:, k] & ~on[:, k - 1] if k else on[:, 0]
            yield ~starts | on[:, k : k + rule["min_on"]].all(axis=1)
    if "max_off" in rule:
        for end in range(rule["max_off"] + 1, steps + 1):
            yield on[:, end - rule["max_off"] - 1 : end].any(axis=1)
