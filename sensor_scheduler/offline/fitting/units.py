"""Columns that are angles, and columns whose units differ."""

import re
from collections.abc import Sequence

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.status import listing

_PERIODS = {"--radians": 2 * np.pi, "--degrees": 360.0}
_DIRECTION = re.compile(r"dir|heading|bearing|azimuth|course|compass|vane|yaw|^m?wd$", re.I)
_UNLIKE = 4.0  # a column that varies this many times as much counts 16 times as much in a sum of variances


def centred_angles(values: Floats, periods: Floats) -> Floats:
    """Move the cut of each column with a period to the far side of its mean direction: 350 beside 10 becomes -10."""
    values = values.copy()
    for j in np.flatnonzero(periods):
        centre = np.angle(np.nansum(np.exp(2j * np.pi * values[:, j] / periods[j]))) * periods[j] / (2 * np.pi)
        if centre < -periods[j] / 8 and not (values[:, j] < 0).any():
            centre += periods[j]
        values[:, j] -= periods[j] * np.round((values[:, j] - centre) / periods[j])
    return values


def undeclared_angles(names: Sequence[str], values: Floats) -> list[str]:
    """Note the columns that jump between the ends of a circle's range."""
    notes = []
    for option, period in _PERIODS.items():
        if found := [name for name, column in zip(names, values.T, strict=True) if _wraps(name, column, period)]:
            notes.append(
                f"directions that wrap around are fitted as plain numbers, so their means and jumps are wrong: "
                f"{listing(found)}. Declare each an angle with {option}"
            )
    return notes


def _wraps(name: str, column: Floats, period: float) -> bool:
    series = column[np.isfinite(column)]
    low, high = series.min() / period, series.max() / period
    if high - low < 0.75 or not ((low >= 0 and high < 1.001) or (low > -0.501 and high < 0.501)):
        return False
    changes = np.diff(series) / period
    if _DIRECTION.search(name):
        return bool(np.abs(changes).max() > 0.5)
    # Unrelated values all over the range would halve their squared changes by wrapping. A switch has no neighbours.
    smoother = np.mean((changes - np.round(changes)) ** 2) < 0.35 * np.mean(changes**2)
    return bool(smoother and high - low > 0.9 and len(np.unique(series)) > 4)


def unlike_units(names: Sequence[str], spreads: Floats) -> list[str]:
    """Note the columns whose variance would outweigh the others' in the default objective."""
    order = np.argsort(spreads, kind="stable")
    small, large = order[(len(order) - 1) // 4], order[-1]
    if spreads[large] <= _UNLIKE * spreads[small]:
        return []
    return [
        f"the columns seem to be in unlike units: {names[large]} varies {spreads[large] / spreads[small]:,.0f} times "
        f"as much as {names[small]}, so it would decide the schedule. To weigh each by its own spread, give "
        "`--objective relative` to replay, and `objective: relative` to the node"
    ]
