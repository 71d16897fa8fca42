"""The search's variables. An item is one sensor at one step, or several that H forces to be equal, as `select` does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Rows:
    """H x <= ceiling over the items, by row and by column. Within a row, the coefficients ascend."""

    ceiling: Floats
    row_start: Indices
    row_item: Indices
    row_value: Floats
    column_start: Indices
    column_row: Indices
    column_value: Floats

    @cached_property
    def H(self) -> csr_array:
        """The matrix itself."""
        shape = len(self.ceiling), len(self.column_start) - 1
        return csr_array((self.row_value, self.row_item, self.row_start), shape=shape, copy=True)

    @cached_property
    def has_demands(self) -> bool:
        """Whether switching an item off can ever break a row."""
        return bool((self.row_value < 0).any())

    def activity(self, x: Bools) -> Floats:
        """Return H x, without the cost of building H."""
        on = x.repeat(np.diff(self.column_start))
        return np.bincount(self.column_row, self.column_value * on, len(self.ceiling)).astype(float)

    def column(self, item: int) -> tuple[bytes, bytes]:
        """Return a key that is equal for items that H cannot tell apart."""
        span = slice(*self.column_start[item : item + 2])
        return self.column_row[span].tobytes(), self.column_value[span].tobytes()


def merge_equal_columns(constraints: Constraints) -> tuple[Indices, Rows]:
    """Return each column's item, and the rows written over the items."""
    H, ceiling = constraints.H, constraints.ceiling
    item_of = _equal_columns(H, ceiling)
    width = H.shape[1]
    if (count := int(item_of.max()) + 1) < width:
        H = H @ csr_array((np.ones(width), item_of, np.arange(width + 1)), shape=(width, count))
        H.eliminate_zeros()
        kept = _distinct_rows(H, ceiling)
        H, ceiling = H[kept], ceiling[kept]
    item, value, row = H.indices, H.data, np.repeat(np.arange(len(ceiling)), np.diff(H.indptr))
    if ((value[1:] < value[:-1]) & (row[1:] == row[:-1])).any():
        order = np.lexsort((value, row))
        item, value = item[order], value[order]
    columns = H.tocsc()
    row_start, row_item, column_start, column_row = (
        indices.astype(np.intp, copy=False) for indices in (H.indptr, item, columns.indptr, columns.indices)
    )
    return item_of, Rows(ceiling, row_start, row_item, value, column_start, column_row, columns.data)


def _equal_columns(H: csr_array, ceiling: Floats) -> Indices:
    """Label the columns so that those on a cycle of implications, each "if this is on, so is that", agree."""
    width = H.shape[1]
    pairs = np.flatnonzero(np.diff(H.indptr) == 2)
    if len(pairs) < 2:
        return np.arange(width)
    first = H.indptr[pairs]
    ascending = H.data[first] < H.data[first + 1]
    cause, effect = first + ascending, first + ~ascending
    implies = (H.data[cause] > ceiling[pairs]) & (H.data[effect] < 0)
    edges = H.indices[cause[implies]].astype(np.int32), H.indices[effect[implies]].astype(np.int32)
    _, labels = connected_components(csr_array((np.ones(implies.sum()), edges), (width, width)), connection="strong")
    _, starts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(starts))[inverse]  # numbered in order of first appearance


def _distinct_rows(H: csr_array, ceiling: Floats) -> Indices:
    """Merging empties some rows and makes others repeat. Return one of each that still says something."""
    H.sort_indices()
    distinct = {}
    for row in np.flatnonzero((np.diff(H.indptr) > 0) | (ceiling < 0)).tolist():
        span = slice(*H.indptr[row : row + 2])
        distinct[H.indices[span].tobytes(), H.data[span].tobytes(), ceiling[row]] = row
    return np.array(list(distinct.values()), np.intp)
