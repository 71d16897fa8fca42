"""Set aside the readings that say more about a faulty instrument than about what it measures."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from sensor_scheduler.arrays import Bools, Floats, Indices

MIN_READINGS = 5  # a column with fewer has too few to learn from

_SPIKE_SIGMAS = 8.0
_CODE_SPREADS = 30.0
_HABIT = 6  # so many long runs are how the quantity behaves, as with rain
_SHORTEST_STUCK_RUN = 4
_NORMAL_90 = 1.645  # nine in ten of a normal variable's sizes are under this many sigmas


@dataclass(frozen=True, eq=False)
class Screened:
    """A recording's values with the faults made NaN, and what was found in each column."""

    values: Floats  # steps x columns
    spikes: Indices  # per column: lone values far from their neighbours
    stuck: Indices  # per column: values in a frozen run, or error codes such as -9999
    empty: Bools
    constant: Bools

    @property
    def usable(self) -> Bools:
        """The columns that dynamics can be learnt from."""
        return ~self.empty & ~self.constant


def screen(values: Floats) -> Screened:
    """Find the faults of steps x columns values."""
    values, stuck = values.copy(), np.zeros(values.shape, bool)
    for column, faults in zip(values.T, stuck.T, strict=True):
        for find in (_error_codes, _frozen_runs):
            present = np.flatnonzero(np.isfinite(column))
            if len(present) >= MIN_READINGS:
                faults[present] = find(column[present])
                column[faults] = np.nan
    spikes = _spikes(values)
    values[spikes] = np.nan
    empty = np.isfinite(values).sum(0) < MIN_READINGS
    constant = ~empty & (np.fmax.reduce(values) == np.fmin.reduce(values))
    return Screened(values, spikes.sum(0), stuck.sum(0), empty, constant)


def _error_codes(series: Floats) -> Bools:
    """Flag a lowest or highest value that repeats, and lies far beyond a varying rest."""
    flagged = np.zeros(len(series), bool)
    for extreme in (series.min(), series.max()):
        same = series == extreme
        rest = series[~same]
        if same.sum() > 1 and len(np.unique(rest)) >= MIN_READINGS:
            low, high = np.quantile(rest, [0.25, 0.75])
            flagged |= same & (np.abs(rest - extreme).min() > _CODE_SPREADS * (high - low) > 0)
    return flagged


def _frozen_runs(series: Floats) -> Bools:
    """Flag runs of one value that are too long for chance, and start or end with a jump.

    The jump tells a dead instrument from a quantity that rests at a limit, as daylight does at night.
    """
    flagged = np.zeros(len(series), bool)
    starts = np.flatnonzero(np.diff(series, prepend=np.nan) != 0)
    if len(starts) < 2 * MIN_READINGS:
        return flagged
    lengths = np.diff(starts, append=len(series))
    jumps = np.abs(np.diff(series[starts], prepend=series[0], append=series[-1]))
    repeats = ((lengths > 1).sum() + 1) / (len(lengths) + 2)  # the chance that a new value is followed by itself
    too_long = (lengths >= _SHORTEST_STUCK_RUN) & (len(lengths) * repeats ** (lengths - 1.0) < 0.05)
    if too_long.sum() >= _HABIT or 2 * lengths[too_long].sum() > len(series):
        return flagged
    abrupt = np.maximum(jumps[:-1], jumps[1:]) > 2 * np.median(jumps[1:-1])
    return np.repeat(too_long & abrupt, lengths)


def _spikes(values: Floats) -> Bools:
    """Flag readings far from their own running median, unless most columns jump with them."""
    surprise = np.full(values.shape, np.nan)
    for column, scores in zip(values.T, surprise.T, strict=True):
        present = np.isfinite(column)
        if present.sum() >= 2 * MIN_READINGS:
            series = column[present]
            # Steps set the scale: a smooth series is its own running median, so those residuals would be zero.
            sigma = np.quantile(np.abs(np.diff(series)), 0.9) / _NORMAL_90
            if sigma > 0:
                scores[present] = (series - median_filter(series, 5, mode="mirror")) / sigma
    witnessed = np.isfinite(surprise).sum(1) >= 3
    shared = np.zeros((len(values), 1))
    shared[witnessed, 0] = np.nanmedian(surprise[witnessed], axis=1) if witnessed.any() else 0.0
    return np.asarray(np.minimum(np.abs(surprise), np.abs(surprise - shared)) > _SPIKE_SIGMAS)
