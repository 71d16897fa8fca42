"""What a schedule costs: the sum over the horizon of trace(M_k P_k|k), with M_k = Q_k'Q_k."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.model import Model

_KEYS = {"total": ("theta",), "final": (), "custom": ("Q",), "lqg": ("Q", "R")}


class Objective(ABC):
    """An objective is read before the model and horizon are known, and checked against them on use."""

    @abstractmethod
    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]:
        """Return M_k for each step: n x n and semidefinite. Steps may share one array."""


@dataclass(frozen=True)
class Total(Objective):
    """Q_k = theta_k I, with theta 1 unless given."""

    theta: tuple[float, ...] | None = None

    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]:
        thetas = self.theta or (1.0,) * horizon
        if len(thetas) != horizon:
            raise InputError(f"objective.theta has {len(thetas)} entries, but the horizon is {horizon}")
        shared = {theta: theta**2 * np.eye(model.n) for theta in set(thetas)}
        return tuple(shared[theta] for theta in thetas)


@dataclass(frozen=True)
class Final(Objective):
    """Only the last step counts."""

    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]:
        return Total((0.0,) * (horizon - 1) + (1.0,)).weights(model, horizon)


@dataclass(frozen=True, eq=False)
class Custom(Objective):
    """The user's own Q_k."""

    Q: Floats  # steps x outputs x n, with one step standing for all

    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]:
        if self.Q.shape[2] != model.n:
            raise InputError(f"objective.Q has {self.Q.shape[2]} columns, but A has {model.n} states")
        if len(self.Q) not in (1, horizon):
            raise InputError(f"objective.Q lists {len(self.Q)} matrices, but the horizon is {horizon}")
        return tuple(Q.T @ Q for Q in self.Q) * (horizon // len(self.Q))


@dataclass(frozen=True, eq=False)
class Lqg(Objective):
    """The control cost that estimation error adds (Tzoumas et al.), for the stage cost x'Q x + u'R u."""

    Q: Floats  # as given: a scalar, a diagonal or a matrix
    R: Floats

    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]:
        """Return Theta_k = A'S B (B'S B + R)^-1 B'S A, where S = Q + N and N is the regulator's cost-to-go."""
        B = model.B
        if B is None:
            raise InputError("the lqg objective needs model.B")
        n, inputs = B.shape
        Q = matrices.covariance_series(self.Q, "objective.Q", n, f"A has {n} states")
        R = matrices.covariance_series(self.R, "objective.R", inputs, f"B has {inputs} columns", definite=True)
        Q, R = matrices.single(Q, "objective.Q"), matrices.single(R, "objective.R")
        N, thetas = np.zeros((n, n)), []
        for k in reversed(range(horizon)):
            A, S = model.stage(k).A, Q + N
            try:
                with np.errstate(over="raise", invalid="raise"):
                    root = np.linalg.solve(np.linalg.cholesky(B.T @ S @ B + R), B.T @ S @ A)
                    thetas.append(root.T @ root)
                    N = A.T @ S @ A - thetas[-1]
            except (np.linalg.LinAlgError, FloatingPointError):
                raise InputError("the lqg objective diverges over this horizon: B cannot stabilise A") from None
            N = (N + N.T) / 2
        return tuple(reversed(thetas))


def parse_objective(document: Any, where: str = "objective") -> Objective:
    """Read an objective: a type's name alone, or a mapping with `type`."""
    if not isinstance(document, Mapping):
        document = {"type": document}
    kind = values.name(values.mapping(document, where, ("type", "theta", "Q", "R"), ("type",))["type"], where)
    if kind not in _KEYS:
        raise InputError(f"{where} {kind!r} is unknown; {values.suggestion(kind, _KEYS)}")
    given = values.mapping(document, where, ("type", *_KEYS[kind]), required=() if kind == "total" else _KEYS[kind])
    if kind == "custom":
        return Custom(matrices.series(given["Q"], f"{where}.Q"))
    if kind == "lqg":
        return Lqg(matrices.array(given["Q"], f"{where}.Q"), matrices.array(given["R"], f"{where}.R"))
    if "theta" in given:
        thetas = values.sequence(given["theta"], f"{where}.theta")
        if not thetas:
            raise InputError(f"{where}.theta is empty")
        return Total(tuple(values.number(theta, f"{where}.theta[{k}]", 0) for k, theta in enumerate(thetas)))
    return Total() if kind == "total" else Final()
