"""The noise that a message claims for its own numbers, judged axis by axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.messages.paths import ANGLES, Path, field_names, follow
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES

LARGEST_VARIANCE = 1e12  # says "do not believe me" in any unit, and still leaves the other axes their digits

Place = tuple[Path, int]  # the path of a covariance, and a row of it

_AXES = ("x", "y", "z")
_BLOCKS = {"position": 0, "linear": 0, "orientation": 3, "angular": 3}  # where each starts in a 6 x 6 covariance


def variance_place(message: Any, path: Path) -> Place | None:
    """Return where a field's variance is, if anywhere."""
    leaf, siblings = path[-1], tuple(field_names(follow(message, path[:-1])))
    if leaf in LOCAL_AXES and "position_covariance" in siblings:
        return (*path[:-1], "position_covariance"), LOCAL_AXES.index(str(leaf))
    if siblings[-2:] == (leaf, "variance"):  # Range, Temperature and the like hold one measurement
        return (*path[:-1], "variance"), 0
    axes = ANGLES if "w" in siblings else _AXES  # an orientation's covariance is of angles, not of its quaternion
    if leaf not in axes or len(path) < 2:
        return None
    axis = axes.index(str(leaf))
    if f"{path[-2]}_covariance" in field_names(follow(message, path[:-2])):
        return (*path[:-2], f"{path[-2]}_covariance"), axis
    if len(path) > 2 and path[-2] in _BLOCKS and "covariance" in field_names(follow(message, path[:-3])):
        return (*path[:-3], "covariance"), _BLOCKS[str(path[-2])] + axis
    return None


def claimed_covariance(message: Any, places: Sequence[Place | None]) -> Floats | None:
    """Return the covariance at some places, with NaN for each variance that is unknown; None if all are.

    Drivers leave a zero, a negative number or NaN where they do not know.
    """
    holders = {holder: np.ravel(follow(message, holder)) for holder in {place[0] for place in places if place}}

    def entry(one: Place | None, other: Place | None) -> float:
        if not (one and other and one[0] == other[0]):
            return 0.0
        size = math.isqrt(len(flat := holders[one[0]]))
        return float(flat[one[1] * size + other[1]]) if size**2 == len(flat) and max(one[1], other[1]) < size else 0.0

    variances = [entry(place, place) for place in places]
    if not any(variance > 0 for variance in variances):
        return None
    V = np.diag([min(variance, LARGEST_VARIANCE) if variance > 0 else math.nan for variance in variances])
    usual = [i for i, variance in enumerate(variances) if 0 < variance < LARGEST_VARIANCE]
    if any(entry(places[i], places[j]) for i in usual for j in usual if i != j):
        block = np.array([[entry(places[i], places[j]) for j in usual] for i in usual])
        if _is_definite(block):  # else the correlations are wrong, and the variances may still be right
            V[np.ix_(usual, usual)] = block / 2 + block.T / 2
    return V


def fill_unknown(V: Floats, own: Floats) -> Floats:
    """Return a claimed covariance with a sensor's own noise on the axes that it leaves unknown."""
    unknown = np.isnan(V.diagonal())
    return np.where(np.outer(unknown, unknown), own, V) if unknown.any() else V


def _is_definite(V: Floats) -> bool:
    if not (np.abs(V) < LARGEST_VARIANCE).all():
        return False
    sigma = np.sqrt(V.diagonal())
    with np.errstate(over="ignore"):
        correlation = (V / 2 + V.T / 2) / sigma / sigma[:, None]
    return bool((np.abs(correlation) < 2).all() and np.linalg.eigvalsh(correlation)[0] > 1e-9)
