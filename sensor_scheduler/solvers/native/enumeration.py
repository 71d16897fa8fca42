"""Scoring every legal choice of some free items at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.solvers.native.instance import State, Workspace
from sensor_scheduler.solvers.native.kernels.subsets import Subsets

_MAX_ROWS = 500
_MAX_ENTRIES = 6_000_000  # of the tableaus at all depths
_MAX_PICKS = 200  # the kernel recurses once for each
_MAX_ROUNDING = 1e-4  # past this, a pivot could lose its sign
_CAPACITY = 512  # choices listed at once


@dataclass(frozen=True, eq=False)
class Listing:
    """Choices in order of cost. Every choice left out is over the cutoff, or outdone, unless `overflowed`."""

    items: Indices
    choices: NDArray[np.uint8]  # choices x items
    bounds: Floats  # each at most its choice's true cost
    overflowed: bool  # too many passed, so only the best is listed

    def states(self, base: State) -> State:
        """Return `base` with each choice filled in: choices x all items."""
        states = np.tile(base, (len(self.choices), 1))
        states[:, self.items] = self.choices
        return states


class Enumeration:
    """A plan to score the choices of `items`, which are free in the saturated domain.

    Only the steps `first` to `last` are counted, and each item has a sensor in one. Before them, an item that spans
    steps stays as it is given.
    """

    def __init__(self, work: Workspace, items: Indices, first: int, last: int) -> None:
        self._first, self._last = first, last
        self.seconds = math.inf  # a rough forecast, from counts alone so that searches repeat exactly
        if not 0 < len(items) <= _MAX_ROWS:
            return
        instance = work.instance
        family, place = instance.twins
        items = items[place[items].argsort()]
        groups = sorted(work.domain.partition(items))
        self._items = items[[position for members, _, _ in groups for position in members]]
        families = family[self._items]
        self._twin = np.zeros(len(items), np.uint8)
        self._twin[1:] = families[1:] == families[:-1]
        table, end, choices, twin = [], 0, 1, self._twin.tolist()
        for members, least, most in groups:
            size = len(members)
            choices *= _count_choices(twin[end : end + size], least, most)
            end += size
            table.append((end, least, most))
        picks = sum(most for _, _, most in table)
        if choices > 1e13 or picks > _MAX_PICKS:
            return
        self._groups = np.array(table, np.intp)
        self._steps, self._rows, self._edges = instance.rows_of(self._items, first, last)
        rows = len(self._rows)
        terms = [k for k in instance.weighted if self._steps.min() <= k <= last]
        if rows > _MAX_ROWS or 2 * (picks + 1) * len(terms) * rows**2 > _MAX_ENTRIES:
            return
        last_terms = sum(k >= instance.first_step[self._items[-1]] for k in terms)
        per_choice = 2 + 20 * most / size if rows == len(items) else 15 * (rows / len(items)) ** 2
        self.seconds = 1e-9 * choices * last_terms * per_choice

    @classmethod
    def of_all(cls, work: Workspace, free: Indices) -> "Enumeration":
        """Plan to score whole schedules. That never fits where a free item lies past the last weighted step."""
        last = work.instance.steps - 1
        return cls(work, free if (work.instance.first_step[free] <= last).all() else free[:0], 0, last)

    def run(
        self, work: Workspace, given: Bools, cutoff: float, expired: Callable[[], bool], ties: float | None = None
    ) -> Listing | None:
        """List the choices that may cost less than `cutoff` when added to the items `given`.

        With `ties`, a cost difference too small to matter, list only those that may be the best. Return None where
        time runs out, or rounding makes the scores worthless.
        """
        gamma = work.instance.gamma(given)
        gamma[self._steps, self._rows] = 0
        constant, S, G, lengths = work.recursion.tableau(gamma, self._steps, self._rows, self._first, self._last)
        margin = work.rounding * constant
        if not (work.rounding < _MAX_ROUNDING and margin <= 0.05 * abs(cutoff)):
            return None
        window = math.inf if ties is None else 2 * margin if 2 * margin > ties else 0
        subsets = Subsets(work.domain, S, G, lengths, self._items, self._edges, self._twin, self._groups)
        found = subsets.search(constant - margin - cutoff, window, _CAPACITY, expired)
        if found is None:
            return None
        gains, choices = found
        order = np.argsort(-gains, kind="stable")
        return Listing(self._items, choices[order], constant - margin - gains[order], subsets.overflowed)


def _count_choices(twin: list[int], least: int, most: int) -> int:
    """Count the ways to pick from `least` to `most` candidates, where a twin comes only with the one before it."""
    if not any(twin):
        return sum(math.comb(len(twin), count) for count in range(least, most + 1))
    starts = [0, *(i for i, follows in enumerate(twin) if i and not follows), len(twin)]
    return _count_from_families(tuple(sorted(stop - start for start, stop in pairwise(starts))), least, most)


@lru_cache(maxsize=1024)
def _count_from_families(sizes: tuple[int, ...], least: int, most: int) -> int:
    ways = np.ones(1)  # by the number picked
    for size in sizes:
        ways = np.convolve(ways, np.ones(size + 1))[: most + 1]
    return int(ways[least:].sum())
