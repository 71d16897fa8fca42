"""Matrices that are zero outside their diagonal blocks, stored so that blocks of one size are worked on together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats, Indices


class Partition:
    """The indices 0 to n - 1, in blocks. `members` holds them as stacks of equal blocks, each blocks x size."""

    def __init__(self, members: tuple[Indices, ...]) -> None:
        self.members = members
        self.n = sum(stack.size for stack in members)
        # For each index: its stack, its block in that stack and its place in that block. Index -1 is in no block.
        self.stack, self.block, self.place, self._row = np.full((4, self.n + 1), -1, np.intp)
        self._edges = [0]  # of the stacks, among all their entries laid end to end
        for s, stack in enumerate(members):
            blocks, size = stack.shape
            self.stack[stack], self.block[stack], self.place[stack] = s, np.arange(blocks)[:, None], np.arange(size)
            self._row[stack] = self._edges[-1] + size * np.arange(stack.size).reshape(stack.shape)
            self._edges.append(self._edges[-1] + size * stack.size)

    @classmethod
    def whole(cls, n: int) -> "Partition":
        """Return one block of n."""
        return cls((np.arange(n)[None],))

    @property
    def entry_count(self) -> int:
        """The number of entries within the blocks."""
        return self._edges[-1]

    def entries(self, indices: Indices) -> Indices:
        """Return where the entries among ... x k indices are stored, ... x k x k: -1 for those outside every block."""
        i, j = indices[..., :, None], indices[..., None, :]
        inside = (self.stack[i] == self.stack[j]) & (self.block[i] == self.block[j]) & (i >= 0)
        return np.where(inside, self._row[i] + self.place[j], -1)

    def unflatten(self, entries: Floats) -> tuple[Floats, ...]:
        """Return ... x entry_count as views, one for each stack: ... x blocks x size x size."""
        return tuple(
            entries[..., start:end].reshape(*entries.shape[:-1], *stack.shape, stack.shape[1])
            for stack, start, end in zip(self.members, self._edges, self._edges[1:], strict=False)
        )


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """A covariance or a weight. Its arrays are never written to, so other threads may keep them."""

    partition: Partition
    stacks: tuple[Floats, ...]  # each blocks x size x size

    @classmethod
    def of(cls, matrix: Floats, partition: Partition) -> "BlockDiagonal":
        """Keep the diagonal blocks of a dense matrix."""
        return cls(partition, tuple(matrix[stack[:, :, None], stack[:, None]] for stack in partition.members))

    @classmethod
    def from_diagonal(cls, diagonal: Floats, partition: Partition) -> "BlockDiagonal":
        """Return a diagonal matrix."""
        return cls(partition, tuple(diagonal[stack, None] * np.eye(stack.shape[1]) for stack in partition.members))

    def diagonal(self) -> Floats:
        """Return the diagonal, as a new array."""
        diagonal = np.empty(self.partition.n)
        for members, stack in zip(self.partition.members, self.stacks, strict=True):
            diagonal[members] = stack.diagonal(0, 1, 2)
        return diagonal

    def trace(self) -> float:
        """Return the sum of the diagonal."""
        return float(sum(stack.diagonal(0, 1, 2).sum() for stack in self.stacks))

    def take(self, indices: Indices) -> Floats:
        """Return the submatrices among ... x k indices, ... x k x k. Index -1 gives zeros."""
        places = self.partition.entries(indices)
        return np.where(places >= 0, self._flat[places], 0.0)

    def regrouped(self, partition: Partition) -> "BlockDiagonal":
        """Return the same in other blocks. What lies outside those is dropped."""
        if partition is self.partition:
            return self
        return BlockDiagonal(partition, tuple(self.take(stack) for stack in partition.members))

    def dense(self) -> Floats:
        """Return all n x n entries."""
        if len(self.stacks) == len(self.stacks[0]) == 1:  # a block's members are in order
            whole: Floats = self.stacks[0][0]
            return whole
        matrix = np.zeros((self.partition.n,) * 2)
        for members, stack in zip(self.partition.members, self.stacks, strict=True):
            matrix[members[:, :, None], members[:, None]] = stack
        return matrix

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.dense(), dtype)

    @cached_property
    def _flat(self) -> Floats:
        return self.stacks[0].ravel() if len(self.stacks) == 1 else np.concatenate([s.ravel() for s in self.stacks])
