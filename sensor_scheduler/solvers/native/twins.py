"""Items that read the same thing at the same price, and so differ at most in their noise.

Where a noisier twin is on and a quieter one is off, exchanging them keeps the budget and raises no covariance. So
some best schedule takes each family's members in order, and the search tries no other.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.solvers.native.kernels.rows import Rows

_SMALL = 20_000  # entries of C and V


class Twins(NamedTuple):
    """Each item's family, and its place in an order that keeps families together, the quietest member first."""

    family: Indices  # the least item in it
    place: Indices


def find_twins(chains: list[list[int]], rows: Rows) -> Twins:
    """Find the families, given chains of sensors whose noises are independent."""
    family = np.arange(rows.items)
    if not chains:
        return Twins(family, family)
    item_of, noisiness = rows.item_of, np.zeros(rows.items, np.intp)
    for chain in chains:
        families: dict[object, list[int]] = {}
        for rank, j in enumerate(chain):
            steps: dict[int, list[int]] = {}
            for k, item in enumerate(item_of[:, j].tolist()):
                steps.setdefault(item, []).append(k)
            for item, own in steps.items():
                families.setdefault((tuple(own), rows.column(item)), []).append(item)
                noisiness[item] = rank
        for members in families.values():
            family[members] = min(members)
    return Twins(family, np.lexsort((noisiness, family)).argsort())


def find_chains(C: Floats, V: Floats, edges: Indices) -> list[tuple[int, list[int]]]:
    """Return a stack's blocks, with sensors of one C in which each V exceeds the last by a semidefinite matrix."""
    if C.size + V.size > _SMALL:
        return list(_all_chains(C, V, edges))
    return _remembered_chains(C.tobytes(), C.shape, V.tobytes(), V.shape, tuple(edges.tolist()))


@lru_cache(maxsize=16)
def _remembered_chains(
    C: bytes, C_shape: tuple[int, ...], V: bytes, V_shape: tuple[int, ...], edges: tuple[int, ...]
) -> list[tuple[int, list[int]]]:
    """A loop asks about the same sensors at every step, and a small solve would spend a third of its time here."""
    return list(_all_chains(np.frombuffer(C).reshape(C_shape), np.frombuffer(V).reshape(V_shape), np.array(edges)))


def _all_chains(C: Floats, V: Floats, edges: Indices) -> Iterator[tuple[int, list[int]]]:
    # A cheap fingerprint rules out most sensors. One that sees nothing has none, and needs no twin.
    prints = (C @ np.sqrt(np.arange(2.0, C.shape[3] + 2))).sum(1)[:, edges[:-1]]
    for block, own in enumerate(prints.tolist() if len(edges) > 2 else ()):
        if len(set(own)) < len(own):
            seeing = {j: slice(edges[j], edges[j + 1]) for j, fingerprint in enumerate(own) if fingerprint}
            yield from ((block, chain) for chain in _chains(C[block], V[block], seeing) if len(chain) > 1)


def _chains(C: Floats, V: Floats, rows: dict[int, slice]) -> Iterator[list[int]]:
    alike: dict[bytes, list[int]] = {}
    for j, own in rows.items():
        alike.setdefault(C[:, own].tobytes(), []).append(j)
    for group in (group for group in alike.values() if len(group) > 1):
        noise = {j: V[:, rows[j], rows[j]] for j in group}
        chains: list[list[int]] = []
        for _, _, j in sorted((own.trace(0, 1, 2).sum(), own.tobytes(), j) for j, own in noise.items()):
            rise = noise[j] - noise[chains[-1][-1]] if chains else None
            if rise is None or (rise.any() and np.linalg.eigvalsh(rise).min() < 0):
                chains.append([])
            chains[-1].append(j)
        yield from chains
