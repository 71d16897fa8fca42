"""Items that read the same thing at the same price, and so differ at most in their noise.

Where a noisier twin is on and a quieter one is off, exchanging them keeps the budget and raises no covariance. So
some best schedule takes each family's members in order, and the search tries no other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.problem.model import Sensor
from sensor_scheduler.solvers.native.items import Rows


class Twins(NamedTuple):
    """Each item's family, and its place in an order that keeps families together, the quietest member first."""

    family: Indices  # the least item in it
    place: Indices

    @classmethod
    def none(cls, size: int) -> "Twins":
        """Return a family of its own for each item."""
        return cls(np.arange(size), np.arange(size))


def find_twins(C: Floats, V: Floats, sensors: tuple[Sensor, ...], item_of: Indices, rows: Rows) -> Twins:
    """Find the families, for series C and V of sensors whose noises are independent."""
    sizes = np.bincount(item_of.ravel())
    family, noisiness = np.arange(len(sizes)), np.zeros(len(sizes), np.intp)
    for chain in _chains(C, V, sensors):
        families: dict[object, list[int]] = {}
        for rank, j in enumerate(chain):
            steps: dict[int, list[int]] = {}
            for k, item in enumerate(item_of[:, j].tolist()):
                steps.setdefault(item, []).append(k)
            for item, own in steps.items():
                if len(own) == sizes[item]:  # it holds no other sensor
                    families.setdefault((tuple(own), rows.column(item)), []).append(item)
                    noisiness[item] = rank
        for members in families.values():
            family[members] = min(members)
    return Twins(family, np.lexsort((noisiness, family)).argsort())


def _chains(C: Floats, V: Floats, sensors: tuple[Sensor, ...]) -> Iterator[list[int]]:
    """Yield lists of sensors with one C, in which each V exceeds the one before by a semidefinite matrix."""
    alike: dict[bytes, list[int]] = {}
    for j, sensor in enumerate(sensors):
        alike.setdefault(C[:, sensor.rows].tobytes(), []).append(j)
    for group in (group for group in alike.values() if len(group) > 1):
        noise = {j: V[:, sensors[j].rows, sensors[j].rows] for j in group}
        chains: list[list[int]] = []
        for _, _, j in sorted((own.trace(0, 1, 2).sum(), own.tobytes(), j) for j, own in noise.items()):
            if not chains or np.linalg.eigvalsh(noise[j] - noise[chains[-1][-1]]).min() < 0:
                chains.append([])
            chains[-1].append(j)
        yield from (chain for chain in chains if len(chain) > 1)
