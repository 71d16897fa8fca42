"""What a schedule costs: the sum over the horizon of trace(M_k P_k|k), with M_k = Q_k'Q_k."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.accuracy import HasStates, Keep, Limit, find_limits, parse_keep, positions
from sensor_scheduler.problem.block_diagonal import BlockDiagonal, Partition
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.model import Model

_KEYS = {
    "total": ("theta",),
    "position": (),
    "relative": (),
    "final": (),
    "custom": ("Q",),
    "lqg": ("Q", "R"),
    "least_energy": ("keep",),
}


class Objective(ABC):
    """An objective is read before the model and horizon are known, and checked against them on use."""

    @abstractmethod
    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        """Return Q_k for each step: outputs x n, or just the diagonal. Steps may share one array."""

    def check(self, model: HasStates, horizon: int) -> None:
        """Raise InputError unless the objective fits a model, of any kind, and a horizon."""
        self.roots(model, horizon)

    @overload
    def weights(self, model: Model, horizon: int) -> tuple[Floats, ...]: ...

    @overload
    def weights(self, model: BlockModel, horizon: int) -> tuple[BlockDiagonal, ...]: ...

    def weights(self, model: Model | BlockModel, horizon: int) -> tuple[Floats | BlockDiagonal, ...]:
        """Return M_k for each step. P is zero between a BlockModel's blocks, so only M's diagonal blocks are kept."""
        roots = self.roots(model, horizon)
        distinct = {id(Q): Q for Q in roots}
        if isinstance(model, BlockModel):
            blocks = {key: _in_blocks(Q, model.partition) for key, Q in distinct.items()}
            return tuple(blocks[id(Q)] for Q in roots)
        dense = {key: np.diag(Q**2) if Q.ndim == 1 else Q.T @ Q for key, Q in distinct.items()}
        return tuple(dense[id(Q)] for Q in roots)


@dataclass(frozen=True)
class Total(Objective):
    """Q_k = theta_k I, with theta 1 unless given."""

    theta: tuple[float, ...] | None = None

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        thetas = self.theta or (1.0,) * horizon
        if len(thetas) != horizon:
            raise InputError(f"objective.theta has {len(thetas)} entries, but the horizon is {horizon}")
        shared = {theta: np.full(model.n, theta) for theta in set(thetas)}
        return tuple(shared[theta] for theta in thetas)


@dataclass(frozen=True)
class Position(Objective):
    """The summed variance of the states named x, y and z, after any prefix."""

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        robots = positions(model.states or ())
        if not robots:
            raise InputError("the position objective needs states named x, y or z, such as `rover/x`")
        Q = np.zeros(model.n)
        Q[[state for states in robots.values() for state in states]] = 1
        return (Q,) * horizon


@dataclass(frozen=True)
class Default(Objective):
    """Where none is given: `total` for a matrix model, and `position` for robots."""

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        return (Total() if _matrices(model) else Position()).roots(model, horizon)


@dataclass(frozen=True)
class Relative(Objective):
    """Each state's variance as a share of its variance in the document's P0, so that no unit outweighs another.

    A fitted model's P0 is each column's own spread. States named hidden/... only serve the others, and do not count.
    """

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        if (whole := _matrices(model)) is None:
            raise InputError("the relative objective needs a model of matrices; for robots, use `position`")
        spread = np.sqrt(whole.P0.diagonal().clip(0))
        shown = np.array([not name.startswith("hidden/") for name in whole.states or [""] * whole.n])
        return (np.divide(1, spread, out=np.zeros(whole.n), where=shown & (spread > 0)),) * horizon


@dataclass(frozen=True)
class Final(Objective):
    """Only the last step counts."""

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        return Total((0.0,) * (horizon - 1) + (1.0,)).roots(model, horizon)


@dataclass(frozen=True, eq=False)
class Custom(Objective):
    """The user's own Q_k."""

    Q: Floats  # steps x outputs x n, with one step standing for all

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        if self.Q.shape[2] != model.n:
            raise InputError(f"objective.Q has {self.Q.shape[2]} columns, but A has {model.n} states")
        if len(self.Q) not in (1, horizon):
            raise InputError(f"objective.Q lists {len(self.Q)} matrices, but the horizon is {horizon}")
        return tuple(self.Q) * (horizon // len(self.Q))


@dataclass(frozen=True, eq=False)
class Lqg(Objective):
    """The control cost that estimation error adds (Tzoumas et al.), for the stage cost x'Q x + u'R u."""

    Q: Floats  # as given: a scalar, a diagonal or a matrix
    R: Floats

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        """Return roots of A'S B (B'S B + R)^-1 B'S A, where S = Q + N and N is the regulator's cost-to-go."""
        whole = _matrices(model)
        if whole is None or (B := whole.B) is None:
            raise InputError("the lqg objective needs model.B")
        n, inputs = B.shape
        Q = matrices.covariance_series(self.Q, "objective.Q", n, f"A has {n} states")
        R = matrices.covariance_series(self.R, "objective.R", inputs, f"B has {inputs} columns", definite=True)
        Q, R = matrices.single(Q, "objective.Q"), matrices.single(R, "objective.R")
        N, roots = np.zeros((n, n)), []
        for k in reversed(range(horizon)):
            A, S = whole.stage(k).A, Q + N
            try:
                with np.errstate(over="raise", invalid="raise"):
                    roots.append(np.linalg.solve(np.linalg.cholesky(B.T @ S @ B + R), B.T @ S @ A))
                    N = A.T @ S @ A - roots[-1].T @ roots[-1]
            except (np.linalg.LinAlgError, FloatingPointError):
                raise InputError("the lqg objective diverges over this horizon: B cannot stabilise A") from None
            N = (N + N.T) / 2
        return tuple(reversed(roots))


@dataclass(frozen=True)
class LeastEnergy(Objective):
    """As little energy as keeps some variances within limits. Only a mission can pursue that.

    Its weights count each variance as a share of its limit, for choosing among schedules of equal energy.
    """

    keep: tuple[Keep, ...]

    def limits(self, model: HasStates) -> tuple[Limit, ...]:
        """Return the limits on a model's states."""
        if not model.states:
            raise InputError("the least_energy objective names states, so the model needs `states`")
        return find_limits(self.keep, model.states)

    def roots(self, model: HasStates, horizon: int) -> tuple[Floats, ...]:
        limits = self.limits(model)
        shares = [1 / limit.variance for limit in limits for _ in limit.states]
        return (np.sqrt(np.bincount([i for limit in limits for i in limit.states], shares, model.n)),) * horizon


def parse_objective(document: Any, where: str = "objective") -> Objective:
    """Read an objective: a type's name alone, or a mapping with `type`."""
    if not isinstance(document, Mapping):
        document = {"type": document}
    kind = values.name(values.mapping(document, where, ("type", "theta", "Q", "R", "keep"), ("type",))["type"], where)
    if kind not in _KEYS:
        raise InputError(f"{where} {kind!r} is unknown; {values.suggestion(kind, _KEYS)}")
    given = values.mapping(document, where, ("type", *_KEYS[kind]), required=() if kind == "total" else _KEYS[kind])
    if kind == "custom":
        return Custom(matrices.series(given["Q"], f"{where}.Q"))
    if kind == "lqg":
        return Lqg(matrices.array(given["Q"], f"{where}.Q"), matrices.array(given["R"], f"{where}.R"))
    if kind == "least_energy":
        return LeastEnergy(parse_keep(given["keep"], f"{where}.keep"))
    if "theta" in given:
        thetas = values.sequence(given["theta"], f"{where}.theta")
        if not thetas:
            raise InputError(f"{where}.theta is empty")
        return Total(tuple(values.number(theta, f"{where}.theta[{k}]", 0) for k, theta in enumerate(thetas)))
    return {"total": Total(), "position": Position(), "relative": Relative(), "final": Final()}[kind]


def _matrices(model: HasStates) -> Model | None:
    """Return the matrix model that this is, or was split from; None for robots."""
    return model.whole if isinstance(model, BlockModel) else model if isinstance(model, Model) else None


def _in_blocks(Q: Floats, partition: Partition) -> BlockDiagonal:
    if Q.ndim == 1:
        return BlockDiagonal.from_diagonal(Q**2, partition)
    return BlockDiagonal(partition, tuple(Q.T[stack] @ Q.T[stack].swapaxes(1, 2) for stack in partition.members))
