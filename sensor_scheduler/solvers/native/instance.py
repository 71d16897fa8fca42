"""A problem in the form that the kernels work on, and the kernels that one thread needs for it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.native.kernels.domain import FREE, OFF, ON, Domain
from sensor_scheduler.solvers.native.kernels.recursion import Recursion
from sensor_scheduler.solvers.native.layout import Layout
from sensor_scheduler.solvers.native.twins import Twins

__all__ = ["FREE", "OFF", "ON", "Instance", "State", "Workspace"]

OFF, ON, FREE = int(OFF), int(ON), int(FREE)  # NumPy compares plain integers several times faster than enumerations
State = NDArray[np.uint8]  # OFF, ON or FREE for each item

# Relative error of a cost, per unit of the ratio of prior variance to noise. Against the square-root form, thousands
# of ill-conditioned random problems stayed within a third of this, unless A magnified the rounding of P0 itself.
_ROUNDING = 8 * np.finfo(float).eps


class Instance:
    """What every thread shares. Steps after the last that weighs anything matter to the budget alone."""

    def __init__(self, problem: Problem) -> None:
        problem = self.problem = replace(problem, model=problem.dense[0], weights=problem.dense[1], prices=None)
        distinct = {id(M): M for M in problem.weights}
        index = {key: i if M.any() else -1 for i, (key, M) in enumerate(distinct.items())}
        weight_of = [index[id(M)] for M in problem.weights]
        self.weighted = [k for k, i in enumerate(weight_of) if i >= 0]
        self.steps = max(self.weighted, default=0) + 1
        self.weight_of = np.array(weight_of[: self.steps], np.intp)
        self.M = np.array(list(distinct.values()), float)

        layout = self.layout = Layout.of(problem, self.weighted)
        self.item_of, self.rows, self.size = layout.item_of, layout.rows, layout.size
        self.linked = self.size < self.item_of.size  # some item stands for several columns
        self.column_of, self.first_step = layout.column_of, layout.first_step
        self.sensor_edges, self.row_item = layout.sensor_edges, layout.row_item
        self.C, self.V, self.least_noise = layout.whitened

    @property
    def twins(self) -> Twins:
        """The families of items that differ only in their noise."""
        return self.layout.twins

    def schedule(self, x: Bools) -> Bools:
        """Spell out the items' values as horizon x sensors."""
        return x[self.item_of]

    def gamma(self, x: Bools | Floats) -> Floats:
        """Spell out the items' values as steps x rows."""
        return x.astype(float, copy=False).take(self.row_item)

    def per_item(self, values: Floats) -> Floats:
        """Add up steps x rows values for each item."""
        return np.bincount(self.row_item.ravel(), values.ravel(), self.size).astype(float, copy=False)

    def rows_of(self, items: Indices, first: int, last: int) -> tuple[Indices, Indices, Indices]:
        """List the items' rows in the steps `first` to `last`. Return their steps and rows, and each item's edges."""
        position = np.full(self.size, -1)
        position[items] = np.arange(len(items))
        owners = position.take(self.row_item[first : last + 1]).ravel()
        chosen = np.flatnonzero(owners >= 0)
        chosen = chosen[owners[chosen].argsort(kind="stable")]
        steps, rows = np.divmod(chosen, self.row_item.shape[1])
        return first + steps, rows, owners[chosen].searchsorted(np.arange(len(items) + 1))


class Workspace:
    """One thread's kernels."""

    def __init__(self, instance: Instance) -> None:
        model, steps = instance.problem.model, instance.steps
        self.instance = instance
        self.domain = Domain(instance.rows)
        A, W, P0 = (np.ascontiguousarray(matrix) for matrix in (model.A[:steps], model.W[:steps], model.P0))
        self.recursion = Recursion(A, W, instance.C, instance.V, P0, instance.M, instance.weight_of)

    @property
    def rounding(self) -> float:
        """The relative error to allow in the recursion's last result. A flat prior or an unstable A makes it large."""
        return float(_ROUNDING * self.recursion.spread / self.instance.least_noise)

    def cost(self, x: Bools, tolerance: float = 1e-9) -> float:
        """Return the cost of switching on the items x, to a relative tolerance."""
        cost = float(self.recursion.cost(self.instance.gamma(x), 0, self.instance.steps - 1))
        if not self.rounding <= tolerance:
            cost = self.instance.problem.cost(self.instance.schedule(x))
        return cost if math.isfinite(cost) else math.inf

    def free_items(self) -> Indices:
        """Return the items that the domain leaves free."""
        return np.flatnonzero(self.domain.state == FREE)

    def free_in_step(self, k: int) -> Indices:
        """Return the free items that have a sensor at step k."""
        items = np.unique(self.instance.item_of[k]) if self.instance.linked else self.instance.item_of[k]
        free: Indices = items[self.domain.state[items] == FREE]
        return free
