"""A scalar field on a regular grid: how it diffuses, and what a sensor between the points reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sensor_scheduler.arrays import Floats


class Dynamics(NamedTuple):
    """x' = A x + w with w of covariance W, and P0, the covariance that the field settles at."""

    A: Floats
    W: Floats
    P0: Floats


@dataclass(frozen=True)
class Grid:
    """Point (i, j) lies at origin + spacing (i, j), and is state i * shape[1] + j."""

    shape: tuple[int, int]  # points along x and along y
    spacing: float
    origin: tuple[float, float] = (0.0, 0.0)

    @property
    def points(self) -> Floats:
        """Each state's position, n x 2."""
        points: Floats = np.indices(self.shape).reshape(2, -1).T * self.spacing + np.array(self.origin)
        return points

    def covers(self, position: tuple[float, float]) -> bool:
        """Say whether a sensor there reads the field."""
        return bool(self.weights(np.array([position])).any())

    def weights(self, positions: Floats) -> Floats:
        """Return a row of bilinear weights per position. It is zero over half a spacing off the grid, and for NaN."""
        along = []
        for size, place in zip(self.shape, ((positions - self.origin) / self.spacing).T, strict=True):
            covered = (place >= -0.5) & (place <= size - 0.5)
            distance = np.abs(np.clip(place, 0, size - 1)[:, None] - np.arange(size))
            along.append(np.where(covered[:, None], np.maximum(1 - distance, 0), 0))
        weights: Floats = np.einsum("pi,pj->pij", *along).reshape(len(positions), -1)
        return weights

    def dynamics(self, dt: float, diffusion: float, decay: float, noise: float, length: float) -> Dynamics:
        """Discretise dx = (diffusion Laplacian - decay) x dt + dw exactly, so that any step is stable.

        Nothing flows over the edge. dw has variance `noise` a second, and a Matérn 3/2 correlation of `length`.
        In the Laplacian's eigenbasis, entry (a, b) of the covariance relaxes alone, at the sum of two modes' rates.
        """
        distances = cdist(self.points, self.points)
        neighbours = np.abs(distances / self.spacing - 1) < 0.1
        eigenvalues, U = np.linalg.eigh(np.diag(neighbours.sum(1)) - neighbours)
        rates = decay + diffusion / self.spacing**2 * np.where(eigenvalues > 1e-9, eigenvalues, 0)
        if length > 0:
            reach = np.sqrt(3) * distances / length
            correlation = (1 + reach) * np.exp(-reach)
        else:
            correlation = np.eye(len(U))
        pair_rates = np.add.outer(rates, rates)
        settled = noise * U.T @ correlation @ U / pair_rates
        W, P0 = (U @ modal @ U.T for modal in (-np.expm1(-pair_rates * dt) * settled, settled))
        return Dynamics(U * np.exp(-rates * dt) @ U.T, (W + W.T) / 2, (P0 + P0.T) / 2)
