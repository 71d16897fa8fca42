"""What a long schedule is judged by: its weighted error, or its energy and the limits that it keeps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.online.planning.mission.kernels import scoring
from sensor_scheduler.online.planning.outlook import Outlook
from sensor_scheduler.online.planning.weights import Weights
from sensor_scheduler.problem.accuracy import Limit
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, Stack

_SMALL_TEAM = 100  # blocks
_RISK, _MOST_RETRIES = 0.01, 8  # that lost readings break a limit
_ROUNDING = 1e-9  # by which a limit is tightened, as the filter rounds otherwise than the search


class Terms(NamedTuple):
    """Each limit's level, as its base plus a weighted sum of entries of P from each block that it touches."""

    first_term: Indices  # of each block
    limit: Indices  # of each term
    first_entry: Indices  # of each term
    place: Indices  # of each entry, in its block's P
    weight: Floats  # of each entry
    base: Floats  # of each limit


@dataclass(frozen=True, eq=False)
class Goal:
    """The least sum of trace(M P), or with `limits`, the least energy that keeps them."""

    model: BlockModel
    M: BlockDiagonal
    warm_up: Indices  # the steps that each sensor must have been on before it brings a reading
    limits: tuple[Limit, ...] = ()
    retries: Indices | None = None  # for each limit, the steps without readings that it must also hold through

    @classmethod
    def of(cls, outlook: Outlook, weights: Weights) -> "Goal":
        """Under limits, a lost reading is tried again. So they get a margin, and each reading its full worth."""
        if weights.limits:
            return cls(
                outlook.sure, weights.lasting, outlook.warm_up, weights.limits, _retries(outlook, weights.limits)
            )
        return cls(outlook.model, weights.lasting, outlook.warm_up)

    @cached_property
    def prices(self) -> Floats:
        """What each activation costs. One that takes no energy is still not made for nothing."""
        energy = self.model.energy
        return (energy + 1e-6 * (energy.max() or 1)) * bool(self.limits)

    @cached_property
    def error_weight(self) -> BlockDiagonal:
        """M, or zero where only the energy counts."""
        return self.nothing(self.M) if self.limits else self.M

    @cached_property
    def blocks(self) -> int:
        """The number of blocks."""
        return sum(len(stack.states) for stack in self.model.stacks)

    @property
    def size(self) -> float:
        """How many times a small team's work the model deserves."""
        return max(1.0, self.blocks / _SMALL_TEAM)

    @staticmethod
    def nothing(like: BlockDiagonal) -> BlockDiagonal:
        """Return no weight on any state."""
        return BlockDiagonal(like.partition, tuple(map(np.zeros_like, like.stacks)))

    def sensors_for(self, limit: int) -> Indices:
        """Return the sensors of the blocks that a limit of `terms` touches."""
        stacks, partition = self.model.stacks, self.model.partition
        states = list(self._all_limits[limit].states)
        blocks = dict.fromkeys(zip(partition.stack[states].tolist(), partition.block[states].tolist(), strict=True))
        return np.concatenate([stacks[s].sensors[b] for s, b in blocks])

    @cached_property
    def _all_limits(self) -> tuple[Limit, ...]:
        again = () if self.retries is None else np.flatnonzero(self.retries)
        return (*self.limits, *(self.limits[i] for i in again))

    @cached_property
    def terms(self) -> Terms:
        """The limits, and after them the same for each that must hold through retries."""
        if not self.limits:
            none = np.zeros(0, np.intp)
            return Terms(np.zeros(self.blocks + 1, np.intp), none, np.zeros(1, np.intp), none, np.zeros(0), np.zeros(0))
        retries = np.zeros(len(self.limits), np.intp) if self.retries is None else self.retries
        limits, coasts = self._all_limits, np.concatenate([np.zeros_like(retries), retries[retries > 0]])
        states = np.array([state for limit in limits for state in limit.states])
        owners = np.arange(len(limits)).repeat([len(limit.states) for limit in limits])
        shares = (1 + _ROUNDING) / np.array([limit.variance for limit in limits])

        partition, base, parts, first = self.model.partition, np.zeros(len(limits)), [], 0
        for s, stack in enumerate(self.model.stacks):
            here, n = partition.stack[states] == s, stack.states.shape[1]
            pairs, term = np.unique(partition.block[states[here]] * len(limits) + owners[here], return_inverse=True)
            (block, limit), place = np.divmod(pairs, len(limits)), partition.place[states[here]]
            Q = np.zeros((len(pairs), n, n))
            Q[term, place, place] = shares[owners[here]]
            for k in range(coasts.max()):  # trace(Q (A P A' + W)) = trace(A'Q A P) + trace(Q W)
                going = coasts[limit] > k
                A, W = stack.A[block[going], 0], stack.W[block[going], 0]
                base += np.bincount(limit[going], (Q[going] * W).sum((1, 2)), len(base))
                Q[going] = A.swapaxes(1, 2) @ Q[going] @ A
            flat = Q.reshape(len(pairs), n * n)
            parts.append((first + block, limit, np.count_nonzero(flat, 1), flat.nonzero()[1], flat[flat != 0]))
            first += len(stack.states)
        block, limit, sizes, place, weight = map(np.concatenate, zip(*parts, strict=True))
        first_term = np.searchsorted(block, np.arange(self.blocks + 1))
        return Terms(first_term, limit, np.append(0, sizes.cumsum()), place, weight, base)


def step_work(stack: Stack) -> float:
    """Return about how many nanoseconds one step of one of a stack's blocks takes to score."""
    n = stack.states.shape[1]
    return float(scoring.step_work(n, len(stack.owner), np.count_nonzero(stack.A[0, 0] != np.eye(n))))


def _retries(outlook: Outlook, limits: tuple[Limit, ...]) -> Indices | None:
    """Return for each limit the further tries that it takes to be nearly sure of a reading from its blocks' sensors."""
    chance = np.where(outlook.arrival > 0, outlook.arrival, 1).min(0)
    if (chance == 1).all():
        return None
    tries = np.ceil(np.log(_RISK) / np.log((1 - chance).clip(1e-9))).astype(np.intp)
    of_state = np.zeros(outlook.forecast.n, np.intp)
    for stack in outlook.forecast.stacks:
        of_state[stack.states] = tries[stack.sensors].max(1, initial=1)[:, None] - 1
    retries = of_state.clip(0, _MOST_RETRIES).tolist()
    return np.array([max(retries[state] for state in limit.states) for limit in limits], np.intp)
