"""The controller that an lqg objective stands for."""

import numpy as np
from scipy.linalg import solve_discrete_are

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import matrices
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.objective import Lqg


class Regulator:
    """The steady-state regulator u = -K x, for the stage cost x'Q x + u'R u.

    A step's estimate comes out when that step ends, too late for its own input. So the regulator predicts one step
    on, which is the optimal controller under that delay.
    """

    def __init__(self, model: Model, objective: Lqg) -> None:
        objective.weights(model, 1)  # refuses a model without B, and a Q or R of the wrong size
        assert model.B is not None
        self._A, self._B = A, B = model.A[-1], model.B
        self.Q, self.R = (
            matrices.square_series(given, "objective", size, "")[0]
            for given, size in zip((objective.Q, objective.R), B.shape, strict=True)
        )
        try:
            S = solve_discrete_are(A, B, self.Q, self.R)
        except ValueError:
            raise InputError("no steady regulator exists: B cannot stabilise A, or Q leaves a drift unseen") from None
        self._K = np.linalg.solve(self.R + B.T @ S @ B, B.T @ S @ A)
        self._u = np.zeros(len(self.R))

    def next_input(self, step: int, estimate: Floats) -> Floats:
        """Take the estimate at the end of a step, and return the input for the step that has just begun."""
        if estimate.shape != (len(self._A),) or not np.isfinite(estimate).all():
            raise InputError(f"the estimate must be {len(self._A)} finite numbers")
        driven = self._B @ self._u if step else 0.0
        self._u = -self._K @ (self._A @ estimate + driven)
        return self._u
