"""A linear model as its independent blocks, such as robots that share only a budget. Work on it grows linearly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.block_diagonal import BlockDiagonal, Partition
from sensor_scheduler.problem.model import Model, Stage
from sensor_scheduler.problem.sensor import Sensor, SensorSet


class Stack(NamedTuple):
    """Blocks of one shape. A, W, C and V each have their own number of steps, the last repeating."""

    states: Indices  # blocks x n, into the whole model's, in order
    sensors: Indices  # blocks x m, likewise; m may be 0
    rows: Indices  # blocks x rows, likewise
    owner: Indices  # each of a block's rows' sensor, among the block's own
    A: Floats  # blocks x steps x n x n
    W: Floats  # blocks x steps x n x n
    C: Floats  # blocks x steps x rows x n
    V: Floats  # blocks x steps x rows x rows
    P0: Floats  # blocks x n x n

    def stage(self, k: int) -> Stage:
        """Return the matrices of step k, each blocks x ... ."""
        return Stage(*[series[:, min(k, series.shape[1] - 1)] for series in (self.A, self.W, self.C, self.V)])


@dataclass(frozen=True, eq=False)
class Structure(SensorSet):
    """Which states, sensors and rows make up each block. It outlives the numbers, so it can key a cache."""

    sensors: tuple[Sensor, ...]
    partition: Partition  # of the states
    row_partition: Partition  # in the same stacks and blocks
    stack_sensors: tuple[Indices, ...]
    stack_owners: tuple[Indices, ...]

    @classmethod
    def of(cls, sensors: tuple[Sensor, ...], state_labels: Indices, sensor_labels: Indices) -> "Structure":
        """Stack the blocks, given each state's and each sensor's. The labels count from 0."""
        count = int(state_labels.max()) + 1
        sizes = np.array([sensor.rows.stop - sensor.rows.start for sensor in sensors], np.intp)
        labels = state_labels, sensor_labels, sensor_labels.repeat(sizes)
        shapes: dict[tuple[int, tuple[int, ...]], list[tuple[Indices, ...]]] = {}
        for block in zip(*(_members(each, count) for each in labels), strict=True):
            shapes.setdefault((len(block[0]), tuple(sizes[block[1]].tolist())), []).append(block)
        states, chosen, rows = (tuple(np.array([b[i] for b in stack]) for stack in shapes.values()) for i in range(3))
        owners = tuple(np.arange(len(shape)).repeat(shape) for _, shape in shapes)
        return cls(sensors, Partition(states), Partition(rows), chosen, owners)

    def stacked(self, *matrices: tuple[Floats, ...]) -> tuple[Stack, ...]:
        """Return the stacks, given A, W, C, V and P0 with an array for each."""
        indices = self.partition.members, self.stack_sensors, self.row_partition.members, self.stack_owners
        return tuple(map(Stack, *indices, *matrices))


@dataclass(frozen=True, eq=False)
class BlockModel:
    """What a plan is made on. Its sensors and states are numbered as in the model or the team that it came from."""

    structure: Structure
    stacks: tuple[Stack, ...]
    states: tuple[str, ...] | None = None
    whole: Model | None = None  # the matrix model that was split, from the same step on

    @property
    def partition(self) -> Partition:
        """The states of each block."""
        return self.structure.partition

    @property
    def n(self) -> int:
        """The number of states."""
        return self.partition.n

    @property
    def m(self) -> int:
        """The number of sensors."""
        return self.structure.m

    @property
    def names(self) -> tuple[str, ...]:
        """Each sensor's name."""
        return self.structure.names

    @property
    def energy(self) -> Floats:
        """Each sensor's cost per activation."""
        return self.structure.energy

    @cached_property
    def P0(self) -> BlockDiagonal:
        """The covariance before the first step's readings."""
        return BlockDiagonal(self.partition, tuple(stack.P0 for stack in self.stacks))

    def starting_at(self, k: int, P0: BlockDiagonal) -> "BlockModel":
        """Return the same system from step k on, with a new prior covariance."""

        def later(series: Floats) -> Any:
            return series[:, min(k, series.shape[1] - 1) :]

        stacks = tuple(
            stack._replace(P0=prior, **{key: later(getattr(stack, key)) for key in Stage._fields})
            for stack, prior in zip(self.stacks, P0.regrouped(self.partition).stacks, strict=True)
        )
        return replace(self, stacks=stacks, whole=self.whole and self.whole.starting_at(k, self.whole.P0))

    def block(self, s: int, b: int) -> Model:
        """Return block b of stack s as a model of its own, without copying."""
        stack = self.stacks[s]
        edges = np.searchsorted(stack.owner, np.arange(stack.sensors.shape[1] + 1)).tolist()
        sensors = tuple(
            Sensor(self.names[j], slice(*edges[i : i + 2]), self.structure.sensors[j].energy)
            for i, j in enumerate(stack.sensors[b].tolist())
        )
        A, W, C, V, P0 = (matrices[b] for matrices in stack[4:])
        return Model(A, W, C, V, P0, np.zeros(len(P0)), np.zeros(len(stack.owner)), sensors)

    def dense(self) -> Model:
        """Return the stacks as one model, whose size grows with the square of the fleet."""
        rows = len(self.structure.owner)

        def joined(key: str, down: str, across: str) -> Floats:
            parts = [getattr(stack, key) for stack in self.stacks]
            if len(parts) == len(parts[0]) == 1:
                return np.ascontiguousarray(parts[0][0])
            steps = np.arange(max(part.shape[1] for part in parts))
            series = np.zeros((len(steps), *(rows if axis == "rows" else self.n for axis in (down, across))))
            for stack, part in zip(self.stacks, parts, strict=True):
                i, j = getattr(stack, down), getattr(stack, across)
                series[:, i[:, :, None], j[:, None]] = part[:, steps.clip(0, part.shape[1] - 1)].swapaxes(0, 1)
            return series

        A, W = joined("A", "states", "states"), joined("W", "states", "states")
        C, V = joined("C", "rows", "states"), joined("V", "rows", "rows")
        if self.whole:
            return replace(self.whole, A=A, W=W, C=C, V=V, P0=self.P0.dense())
        zeros = np.zeros(self.n), np.zeros(rows)
        return Model(A, W, C, V, self.P0.dense(), *zeros, self.structure.sensors, states=self.states)


def split(model: Model) -> BlockModel:
    """Find a matrix model's blocks, from the entries of A, W, P0, C and V that are ever nonzero.

    A weight cannot join two blocks: P is zero between them, so trace(M P) never meets those entries of M.
    """
    structure = Structure.of(model.sensors, *_labels(model))
    states, rows = structure.partition.members, structure.row_partition.members

    def cut(series: Floats, down: tuple[Indices, ...], across: tuple[Indices, ...]) -> tuple[Floats, ...]:
        if len(states) == len(states[0]) == 1:
            return (series[None],)
        parts = (series[:, i[:, :, None], j[:, None]] for i, j in zip(down, across, strict=True))
        return tuple(np.ascontiguousarray(part.swapaxes(0, 1)) for part in parts)

    A, W, P0 = (cut(series, states, states) for series in (model.A, model.W, model.P0[None]))
    stacks = structure.stacked(A, W, cut(model.C, rows, states), cut(model.V, rows, rows), tuple(P[:, 0] for P in P0))
    return BlockModel(structure, stacks, model.states, model)


def components(count: int, first: Indices, second: Indices) -> Indices:
    """Label `count` things from 0, so that each of `first` has the label of its partner in `second`."""
    links = coo_array((np.ones(len(first), bool), (first.astype(np.int32), second.astype(np.int32))), (count, count))
    labels: Indices = connected_components(links, directed=False)[1].astype(np.intp)
    return labels


def _labels(model: Model) -> tuple[Indices, Indices]:
    n, owner = model.n, model.owner
    seen = np.asarray(model.C.any(0))
    if not seen.all(1).any():
        coupled = np.asarray(model.A.any(0) | model.W.any(0) | (model.P0 != 0))
        if not coupled.all(1).any():
            (i, j), (row, state), (a, b) = map(np.nonzero, (coupled, seen, model.V.any(0)))
            blind = np.flatnonzero(np.bincount(owner[row], minlength=model.m) == 0)  # these go with the first state
            first = np.concatenate([i, n + owner[row], n + owner[a], n + blind])
            labels = components(n + model.m, first, np.concatenate([j, state, n + owner[b], np.zeros_like(blind)]))
            return labels[:n], labels[n:]
    return np.zeros(n, np.intp), np.zeros(model.m, np.intp)  # one full row joins everything


def _members(labels: Indices, count: int) -> list[Indices]:
    return np.split(labels.argsort(kind="stable"), np.bincount(labels, minlength=count).cumsum()[:-1])
