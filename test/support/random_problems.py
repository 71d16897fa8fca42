"""Seeded scenario documents, small enough for brute force, that mix everything the schema allows.

The documents hold plain lists and floats, so they can be written as JSON or YAML. Sensor j is named `r{j % 2}/s{j}`,
or `s{j}` in the paper's form. A few budgets cannot be kept.
"""

from unittest import mock

import numpy as np
from scipy.linalg import block_diag

from sensor_scheduler import solve
from sensor_scheduler.solvers.native.kernels import clock

TRAITS = ("multi_row", "correlated", "time_varying", "unstable", "semidefinite", "flat_prior", "identical", "unnamed")
OBJECTIVES = ("total", "final", "theta", "custom", "custom_per_step", "lqg")
LIMITS = ("per_step", "select", "energy", "window", "battery")
RULES = (*LIMITS, "each", "group", "group_select", "active", "inactive", "min_on", "max_off", "linear")
SHAPES = ((2, 5), (3, 2), (3, 3), (3, 4), (4, 2), (4, 3), (5, 2), (6, 2), (7, 1))  # sensors, horizon
FLEETS = (((1, 1), 5), ((1, 1, 1), 4), ((2, 2), 3), ((1, 1, 1, 1), 3), ((1, 2, 3), 2), ((1,) * 6, 2), ((2,) * 5, 1))


def random_document(seed, *, n=None, m=None, horizon=None, traits=None, objective=None, rules=None):
    """Return a scenario. What is not given is drawn: `traits` from TRAITS, `objective` and `rules` likewise."""
    rng = np.random.default_rng(seed)
    shape = SHAPES[rng.integers(len(SHAPES))]
    n, m, horizon = n or int(rng.integers(1, 5)), m or shape[0], horizon or shape[1]
    if traits is None:
        traits = [trait for trait in TRAITS if rng.random() < 0.25]
    if rules is None:
        rules = [rng.choice(LIMITS), *rng.choice(RULES, size=rng.integers(3), replace=False)]
    model = random_model(rng, n, m, traits, steps=horizon)
    names = [sensor["name"] for sensor in model["sensors"]] if "sensors" in model else [f"s{j}" for j in range(m)]
    return {
        "horizon": horizon,
        "objective": _objective(rng, objective or rng.choice(OBJECTIVES), n, horizon),
        "model": model,
        "budget": [_rule(rng, kind, names, horizon) for kind in rules],
    }


def random_fleet(seed, *, blocks=None, horizon=None, rules=None):
    """Return a scenario whose matrices are independent blocks, with the states shuffled. Some blocks are alike."""
    rng = np.random.default_rng(seed)
    sizes, steps = FLEETS[rng.integers(len(FLEETS))]
    sizes, horizon = blocks or sizes, horizon or steps
    parts = []
    for m in sizes:
        traits = [trait for trait in ("multi_row", "unstable", "semidefinite", "identical") if rng.random() < 0.25]
        alike = parts and len(parts[-1]["sensors"]) == m and rng.random() < 0.4
        parts.append(parts[-1] if alike else random_model(rng, int(rng.integers(1, 4)), m, traits))
    edges = np.cumsum([0, *(len(part["A"]) for part in parts)])
    order = rng.permutation(edges[-1])
    model = {key: block_diag(*(part[key] for part in parts))[order][:, order].tolist() for key in ("A", "W", "P0")}
    model["sensors"] = []
    for part, start, stop in zip(parts, edges, edges[1:], strict=False):
        for sensor in part["sensors"]:
            C, j = np.pad(sensor["C"], ((0, 0), (start, edges[-1] - stop)))[:, order], len(model["sensors"])
            in_view = rng.random((horizon, 1, 1)) < 0.6 if rng.random() < 0.25 else True
            model["sensors"].append(sensor | {"name": f"r{j % 2}/s{j}", "C": (C * in_view).tolist()})
    if rules is None:
        rules = [rng.choice(LIMITS), *rng.choice(RULES, size=rng.integers(3), replace=False)]
    return {
        "horizon": horizon,
        "objective": _objective(rng, rng.choice(OBJECTIVES[:-1]), edges[-1], horizon),
        "model": model,
        "budget": [_rule(rng, kind, [sensor["name"] for sensor in model["sensors"]], horizon) for kind in rules],
    }


def cut_short(problem, looks, **options):
    """Solve, and cancel at a repeatable point: after so many looks at the clock."""
    answers = iter(range(looks, -(10**9), -1))
    with mock.patch.object(clock, "POLL_SECONDS", 0):
        return solve(problem, cancel=mock.NonCallableMock(is_set=lambda: next(answers) <= 0), **options)


def random_model(seed, n, m, traits=(), steps=3):
    """Return a model document of n states and m sensors; a time-varying one lists up to `steps` matrices."""
    assert set(traits) <= set(TRAITS), f"unknown traits in {traits}"
    rng = np.random.default_rng(seed)
    radius = rng.uniform(1.2, 2.5) if "unstable" in traits else rng.uniform(0.2, 1.0)
    rank = int(rng.integers(n)) if "semidefinite" in traits else None
    noise = 10 ** rng.uniform(-2, 0.5)

    def drawn(draw):
        if "time_varying" in traits and rng.random() < 0.7:
            return [draw().tolist() for _ in range(rng.integers(2, max(steps, 2) + 1))]
        return draw().tolist()

    def dynamics():
        A = rng.standard_normal((n, n))
        return A * radius / max(abs(np.linalg.eigvals(A)))

    def sensor(j):
        rows = int(rng.integers(1, 4)) if "multi_row" in traits else 1
        return {
            "name": f"r{j % 2}/s{j}",
            "C": drawn(lambda: rng.standard_normal((rows, n))),
            "V": drawn(lambda: noise * _covariance(rng, rows)),
            "energy": float(rng.choice([0.4, 1, 1, 1.5, 2])),
        }

    prior = _covariance(rng, n, None if rank is None else max(1, n - 1))
    model = {
        "A": drawn(dynamics),
        "B": rng.standard_normal((n, 1)).tolist(),
        "W": drawn(lambda: _covariance(rng, n, rank)),
        "P0": 1e6 if "flat_prior" in traits else prior.tolist(),
    }
    if "unnamed" in traits:
        V = drawn(lambda: noise * _covariance(rng, m)) if "correlated" in traits else float(noise)
        return {**model, "C": drawn(lambda: rng.standard_normal((m, n))), "V": V}

    sensors = [sensor(j) for j in range(m)]
    if "identical" in traits:
        sensors = [{**sensors[0], "name": own["name"]} if j % 3 < 2 else own for j, own in enumerate(sensors)]
    if "correlated" in traits:
        rows = sum(np.shape(own["C"])[-2] for own in sensors)
        model["V"] = drawn(lambda: noise * _covariance(rng, rows))
        sensors = [{key: value for key, value in own.items() if key != "V"} for own in sensors]
    return {**model, "sensors": sensors}


def _covariance(rng, size, rank=None):
    """Return a positive definite matrix, or a semidefinite one of the given rank."""
    factor = rng.standard_normal((size, size if rank is None else rank))
    return factor @ factor.T / size + (0.1 * np.eye(size) if rank is None else 0)


def _objective(rng, kind, n, horizon):
    match kind:
        case "total" | "final":
            return str(kind)
        case "theta":
            return {"type": "total", "theta": [*rng.choice([0, 0.5, 1, 3], horizon - 1).tolist(), 0.7]}
        case "custom":
            return {"type": "custom", "Q": rng.standard_normal((rng.integers(1, n + 2), n)).tolist()}
        case "custom_per_step":
            return {"type": "custom", "Q": rng.standard_normal((horizon, rng.integers(1, n + 1), n)).tolist()}
        case "lqg":
            return {"type": "lqg", "Q": _covariance(rng, n).tolist(), "R": float(rng.uniform(0.1, 2))}
    raise ValueError(f"unknown objective {kind}")


def _rule(rng, kind, names, horizon):
    m = len(names)
    count, one = int(rng.integers(1, max(2, (m + 3) // 2))), [names[rng.integers(m)]]
    half = ["*[02468]"]
    rules = {
        "per_step": {"per_step": count},
        "select": {"select": count},
        "energy": {"energy": 0.8 * count * horizon},
        "window": {"energy": 1.5 * count, "window": int(rng.integers(1, 4))},
        "battery": {"battery": 9.0 * count, "steps": 10},
        "each": {"each": True, "energy": 2.0, "window": int(rng.integers(2, 5))},
        "group": {"sensors": half, "per_step": 1},
        "group_select": {"sensors": half, "select": 1},
        "active": {"sensors": one, "active": True},
        "inactive": {"sensors": one, "active": False},
        "min_on": {"min_on": int(rng.integers(2, 4))},
        "max_off": {"sensors": half if rng.random() < 0.5 else one, "max_off": int(rng.integers(1, 3))},
        "linear": {
            "H": rng.uniform(-1.5, 2.5, (2, m * horizon)).round(1).tolist(),
            "b": [2.0, float(rng.integers(-1, 3))],
        },
    }
    return rules[kind]
