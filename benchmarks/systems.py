"""The seeded systems that the benchmarks measure, as scenario documents of NumPy arrays."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

Document = dict[str, Any]

WARM_UP_STEPS = 20


def paper_system(
    seed: int, *, n: int, m: int, rule: str = "per_step", budget: int = 5, horizon: int = 3, objective: str = "final"
) -> Document:
    """Return a random system of Dutta, Wilde and Smith, section V; `rule` is `per_step` or `select`.

    A, C and L are uniform on [0, 1], A is scaled to a spectral radius of 0.5, W = LL', V = 0.01 I and P0 = I.
    """
    rng = np.random.default_rng(seed)
    A, C, L = rng.random((n, n)), rng.random((m, n)), rng.random((n, n))
    radius = max(abs(np.linalg.eigvals(A)))
    return {
        "horizon": horizon,
        "objective": objective,
        "model": {"A": 0.5 * A / radius, "W": L @ L.T, "P0": 1.0, "C": C, "V": 0.01},
        "budget": {rule: budget},
    }


def diffusing_field(seed: int, *, side: int, m: int, horizon: int, per_step: int) -> Document:
    """Return a slow field on a side x side grid, watched by m noisy sensors at random places.

    A step diffuses the field a little and loses 2% of it, and the disturbance is correlated over about two cells.
    A sensor averages the cells near it. The prior is that of a mission under way: the field's stationary covariance
    after some steps of reading the sensors in turn.
    """
    rng = np.random.default_rng(seed)
    grid = np.array([(row, column) for row in range(side) for column in range(side)], dtype=float)
    apart = cdist(grid, grid)
    A = 0.98 * scipy.linalg.expm(-0.1 * csgraph.laplacian(1.0 * (apart == 1)))
    W = 0.1 * np.exp(-0.5 * apart)
    footprints = np.exp(-2 * cdist((side - 1) * rng.random((m, 2)), grid, "sqeuclidean"))
    C = footprints / footprints.sum(axis=1)[:, None]
    V = rng.uniform(0.05, 0.5, size=m)

    P = scipy.linalg.solve_discrete_lyapunov(A, W)
    for turn in np.arange(WARM_UP_STEPS * per_step).reshape(WARM_UP_STEPS, per_step) % m:
        seen = C[turn] @ P
        P = P - seen.T @ np.linalg.solve(seen @ C[turn].T + np.diag(V[turn]), seen)
        P = A @ P @ A.T + W
        P = 0.5 * (P + P.T)
    return {
        "horizon": horizon,
        "objective": "total",
        "model": {"A": A, "W": W, "P0": P, "C": C, "V": V},
        "budget": {"per_step": per_step},
    }


def fleet(seed: int, *, robots: int, sensors: int = 1, horizon: int = 3, alike: bool = False) -> Document:
    """Return coasting robots of which a tenth may report in a step. Each has a fix, and up to three cheaper sensors."""
    rng = np.random.default_rng(seed)
    draws = np.ones((robots, 2)) if alike else 10 ** rng.uniform([-1.5, -0.75], [0.25, 0.5], (robots, 2))
    kinds = [("gnss", "position", 1, 20), ("wheels", "velocity", 0.3, 3), ("wifi", "position", 3, 4.3)]
    kinds.append(("flow", "velocity", 0.9, 1))
    team = [
        {
            "name": f"r{i}",
            "motion": "constant_velocity",
            "noise": {"acceleration": acceleration},
            "start_sigma": 1,
            "sensors": [
                {"name": name, "measures": measures, "sigma": scale * sigma, "energy": energy}
                for name, measures, scale, energy in kinds[:sensors]
            ],
        }
        for i, (acceleration, sigma) in enumerate(draws.tolist())
    ]
    budget = {"per_step": max(1, robots // 10)}
    return {"horizon": horizon, "objective": "total", "model": {"dt": 0.5, "robots": team}, "budget": budget}


def design(seed: int, candidates: int) -> Document:
    """Return an A-optimal design: random experiments, each allowed up to three times, under a flat prior."""
    random, n = np.random.default_rng(seed), candidates // 10
    C = np.repeat(random.random((candidates, n)), random.integers(1, 4, candidates), axis=0)
    return {"model": {"A": 1, "W": 1, "P0": 1e6, "C": C, "V": 1}, "budget": {"per_step": 3 * n // 2}, "horizon": 1}
