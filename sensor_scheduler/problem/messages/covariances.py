"""The noise that a message claims for its own numbers, judged axis by axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.messages.paths import ANGLES, Path, field_names, follow
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES

LARGEST_VARIANCE = 1e12  # says "do not believe me" in any unit, and still leaves the other axes their digits

_AXES = ("x", "y", "z")
_BLOCKS = {"position": 0, "linear": 0, "orientation": 3, "angular": 3}  # where each starts in a 6 x 6 covariance


def variance_place(message: Any, path: Path) -> tuple[Path, int] | None:
    """Return the path of the covariance that describes a field, and the field's row in it."""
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


def claimed_covariance(message: Any, paths: Sequence[Path]) -> Floats | None:
    """Return the covariance of some fields, with NaN for each variance that is unknown; None if all are.

    Drivers leave a zero, a negative number or NaN where they do not know.
    """
    places = [variance_place(message, path) for path in paths]
    V = np.zeros((len(paths), len(paths)))
    for holder in {place[0] for place in places if place}:
        flat = np.ravel(follow(message, holder))
        ours, theirs = zip(*((i, at[1]) for i, at in enumerate(places) if at and at[0] == holder), strict=True)
        size = math.isqrt(len(flat))
        if size * size == len(flat) and max(theirs) < size:
            V[np.ix_(ours, ours)] = flat.reshape(size, size)[np.ix_(theirs, theirs)]
    variances = V.diagonal()
    if not (variances > 0).any():
        return None
    alone = np.diag(np.where(variances > 0, np.minimum(variances, LARGEST_VARIANCE), np.nan))
    if len(usual := np.flatnonzero((variances > 0) & (variances < LARGEST_VARIANCE))) > 1:
        block = V[np.ix_(usual, usual)]
        if _is_definite(block):  # else the correlations are wrong, and the variances may still be right
            alone[np.ix_(usual, usual)] = block / 2 + block.T / 2
    return alone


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
