"""Simulated truth: a model's state and readings, with seeded noise."""

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.model import Model


class Plant:
    """The noise depends on the seed and the step alone, so every policy meets the same noise."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self.model = model
        self.step = 0
        self._random = np.random.default_rng(seed)
        self._process_roots = [_root(W) for W in model.W]
        self._sensor_roots = [_root(V) for V in model.V]
        self.state: Floats = model.x0 + self._draw([_root(model.P0)])
        self._sensor_noise = self._draw(self._sensor_roots)

    def read(self) -> Floats:
        """Return this step's reading of every sensor row."""
        return self.model.stage(self.step).C @ self.state + self.model.offset + self._sensor_noise

    def advance(self, u: Floats | None = None) -> None:
        """Move to the next step, under the input `u` where the model has B."""
        self.state = self.model.stage(self.step).A @ self.state + self._draw(self._process_roots)
        if u is not None and self.model.B is not None:
            self.state += self.model.B @ u
        self.step += 1
        self._sensor_noise = self._draw(self._sensor_roots)

    def _draw(self, roots: list[Floats]) -> Floats:
        root = roots[min(self.step, len(roots) - 1)]
        return root @ self._random.standard_normal(len(root))


def simulate(model: Model, steps: int, seed: int = 0) -> tuple[Floats, Floats]:
    """Return steps x n true states and steps x rows readings, with no input."""
    plant = Plant(model, seed)
    states, readings = np.empty((steps, model.n)), np.empty((steps, len(model.offset)))
    for k in range(steps):
        states[k], readings[k] = plant.state, plant.read()
        plant.advance()
    return states, readings


def _root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which exists for a semidefinite matrix and is the same on any LAPACK."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)
