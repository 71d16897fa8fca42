"""A problem in the form that the kernels work on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.kernels.clock import Clock
from sensor_scheduler.solvers.native.kernels.domain import FREE, OFF, ON
from sensor_scheduler.solvers.native.kernels.rows import Rows
from sensor_scheduler.solvers.native.kernels.workspace import Incumbent, Workspace
from sensor_scheduler.solvers.native.twins import Twins, find_chains, find_twins
from sensor_scheduler.solvers.native.whitening import whiten

__all__ = ["FREE", "OFF", "ON", "Instance", "Workspace", "open_workspace"]

OFF, ON, FREE = int(OFF), int(ON), int(FREE)  # NumPy compares plain integers several times faster than enumerations


class Stack(NamedTuple):
    """Blocks of one shape, in contiguous arrays of blocks x steps x ... . The last step repeats."""

    sensors: Indices  # blocks x m
    edges: Indices  # a block's sensor j has the rows edges[j] to edges[j + 1]
    A: Floats
    W: Floats
    C: Floats
    V: Floats | None  # None for the identity
    P0: Floats  # blocks x n x n
    M: tuple[Floats | None, ...]  # for each step, blocks x n x n; None where no block weighs anything
    least_noise: float = 1.0


class Instance:
    """What every thread shares. Steps after the last that weighs anything matter to the budget alone."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, Rows(problem.constraints, problem.horizon, problem.model.m)
        self._given = _stacks(problem)
        weights = zip(*(stack.M for stack in self._given), strict=True)
        self.weighted = [k for k, parts in enumerate(weights) if any(map(np.count_nonzero, parts))]
        self.steps = self.weighted[-1] + 1 if self.weighted else 1
        self.stacks = [self._prepare(stack) for stack in self._given]

    @cached_property
    def twins(self) -> Twins:
        """The families of items that differ only in their noise."""
        chains = [
            given.sensors[block, chain].tolist()
            for given, stack in zip(self._given, self.stacks, strict=True)
            if stack.V is None and given.V is not None
            for block, chain in find_chains(given.C[:, : self.steps], given.V[:, : self.steps], given.edges)
        ]
        return find_twins(chains, self.rows)

    def schedule(self, x: Bools) -> Bools:
        """Spell out the items' values as horizon x sensors."""
        schedule: Bools = x[self.rows.item_of]
        return schedule

    def items(self, schedule: Bools) -> Bools:
        """Return each item's value at its first column."""
        x: Bools = schedule.ravel()[self.rows.column_of]
        return x

    def careful_cost(self, x: Bools) -> float:
        """Return the cost of switching on the items x, where the kernels' rounding is too large."""
        return self.problem.cost(self.schedule(x))

    def _prepare(self, stack: Stack) -> Stack:
        assert stack.V is not None
        steps, weighted = self.steps, set(self.weighted)
        C, V, least_noise = whiten(stack.C[:, :steps], stack.V[:, :steps], stack.edges)
        A, W, P0 = (np.ascontiguousarray(part, float) for part in (stack.A[:, :steps], stack.W[:, :steps], stack.P0))
        M = tuple(np.ascontiguousarray(stack.M[k], float) if k in weighted else None for k in range(steps))
        return Stack(np.ascontiguousarray(stack.sensors, np.intp), stack.edges, A, W, C, V, P0, M, least_noise)


def open_workspace(problem: Problem, options: Options) -> Workspace:
    """Return the first thread's kernels, with no schedule found yet."""
    clock, instance = Clock(options.remaining(), options.cancel), Instance(problem)
    return Workspace(instance, Incumbent(instance.rows.items, options.gap), clock)


def _stacks(problem: Problem) -> list[Stack]:
    model = problem.model
    # A row of C that sees every state makes them one block, and asking that costs a hundredth of a split.
    if isinstance(model, Model) and np.count_nonzero(model.C[0, 0]) == model.n:
        edges = np.array([0, *(sensor.rows.stop for sensor in model.sensors)], np.intp)
        A, W, C, V = model.A[None], model.W[None], model.C[None], model.V[None]
        M = tuple(map(np.asarray, problem.weights))
        return [Stack(np.arange(model.m)[None], edges, A, W, C, V, model.P0, M)]
    blocks, weights = problem.blocks
    return [
        Stack(
            stack.sensors,
            stack.owner.searchsorted(np.arange(stack.sensors.shape[1] + 1)),
            *(stack.A, stack.W, stack.C, stack.V, stack.P0),
            tuple(M.stacks[s] for M in weights),
        )
        for s, stack in enumerate(blocks.stacks)
    ]
