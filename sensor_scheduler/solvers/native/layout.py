"""The part of a problem's set-up that only its budget, its sensors and which steps count decide."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from sensor_scheduler.problem.constraints import Constraints
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.native.items import merge_equal_columns
from sensor_scheduler.solvers.native.twins import Twins, find_twins
from sensor_scheduler.solvers.native.whitening import whiten


class Layout:
    """A loop solves the same problem from a new covariance at each step, so this is kept while its budget lives."""

    def __init__(self, problem: Problem, weighted: list[int]) -> None:
        model, steps = problem.model, max(weighted, default=0) + 1
        self._C, self._V, self._sensors, self._weighted = model.C, model.V, model.sensors, weighted
        item_of, self.rows = merge_equal_columns(problem.constraints)
        self.item_of = item_of.reshape(problem.horizon, model.m)
        self.size = int(item_of.max()) + 1
        self.column_of = np.empty(self.size, np.intp)  # each item's first column
        self.column_of[item_of[::-1]] = np.arange(item_of.size)[::-1]
        self.first_step = self.column_of // model.m
        self.whitened = whiten(model, steps)
        self.sensor_edges = np.searchsorted(model.owner, np.arange(model.m + 1))
        self.row_item = np.ascontiguousarray(self.item_of[:steps, model.owner])  # steps x rows

    @classmethod
    def of(cls, problem: Problem, weighted: list[int]) -> "Layout":
        """Return the layout of a problem in which some steps have a weight."""
        model, known = problem.model, _KNOWN.get(problem.constraints)
        same = known and known._C is model.C and known._V is model.V and known._sensors is model.sensors
        if not (known and same and known._weighted == weighted):
            known = _KNOWN[problem.constraints] = cls(problem, weighted)
        return known

    @cached_property
    def twins(self) -> Twins:
        """The families of items that differ only in their noise."""
        if self.whitened.V is not None:
            return Twins.none(self.size)
        steps = len(self.row_item)
        return find_twins(self._C[:steps], self._V[:steps], self._sensors, self.item_of, self.rows)


_KNOWN: WeakKeyDictionary[Constraints, Layout] = WeakKeyDictionary()
