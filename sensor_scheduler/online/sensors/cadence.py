"""The rate and phase of a sensor that is slower than the steps, from the stamps of its readings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import median

import numpy as np
from scipy.special import ndtr

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.sensors.slots import OVERTIME, STAMP_ROUNDING

_FASTEST = 1.05  # steps between readings, below which nearly every step has one
_MOST_UNHEARD = 40  # readings between two that were heard close together
_RATE_TOLERANCE = 0.05


@dataclass(frozen=True)
class Cadence:
    """Readings are stamped at anchor + i * period, for whole i, give or take the jitter."""

    period: float
    anchor: float  # the last reading that was heard
    jitter: float  # a standard deviation, in seconds
    span: int  # the periods from the first stamp to the anchor
    heard: int  # the stamps that it was fitted to

    def chances(self, start: float, step: float, steps: int) -> Floats:
        """Return the chance of a reading in each of some slots, of `step` seconds each, from a time on.

        A reading counts for one slot only: its own, or the one before where overtime makes that the safer.
        """
        begin = start - STAMP_ROUNDING - self.anchor
        i = np.arange(math.floor(begin / self.period), math.ceil((begin + (steps + 1) * step) / self.period) + 1)
        slots, phases = np.divmod((i * self.period - begin) / step, 1.0)
        # The period's own error adds up over the readings since the anchor.
        sigmas = self.jitter / step * np.hypot(1, 1.5 * i / max(self.span, 1)) + 1e-12
        own, earlier = (ndtr((1 + OVERTIME - at) / sigmas) - ndtr(-at / sigmas) for at in (phases, phases + 1))
        safer = (earlier > own + 0.005) & (self.jitter > 0)
        slots, chances = slots - safer, np.zeros(steps)
        inside = (slots >= 0) & (slots < steps)
        chances[slots[inside].astype(int)] = np.where(safer, earlier, own)[inside].clip(0.05)
        return chances


def fit_cadence(stamps: Sequence[float], step: float, period: float | None = None) -> Cadence | None:
    """Return the slowest cadence that explains some stamps, or None where they are irregular or come in every step.

    Readings may have gone unheard between the stamps. A `period` that is already known is tried first, and is the
    only way to fit fewer than three.
    """
    times = sorted(stamps)
    if not times or (len(times) > 1 and median(b - a for a, b in pairwise(times)) < _FASTEST * step):
        return None
    times = [b for a, b in pairwise([-math.inf, *times]) if b - a > 0.6 * step]  # as told by a gate, and as it came
    if period and len(times) == 1:
        return Cadence(period, times[0], 0.0, 0, 1)
    if period and (found := _fit(times, period, step)) and abs(found.period / period - 1) < _RATE_TOLERANCE:
        return found
    best = None
    for found in filter(None, (_fit(times, guess, step) for guess in _guesses(times, step))):
        if best is None or found.jitter < best.jitter / 5:
            best = found
        if best.jitter < 0.1 * step or best.span < len(times):  # else a loose fit to sparse stamps may be chance
            break
    return best


def _guesses(times: list[float], step: float) -> Iterator[float]:
    """Yield the whole fractions of a short gap. The very shortest may follow a reading that was held up."""
    if len(times) >= 3:
        gap = sorted(b - a for a, b in pairwise(times))[(len(times) - 1) // 4]
        yield from (gap / parts for parts in range(1, min(int(gap / (_FASTEST * step)), _MOST_UNHEARD) + 1))


def _fit(times: list[float], guess: float, step: float) -> Cadence | None:
    """Number the stamps by a guess at the period, and fit a line. Of six or more, one may be an outlier."""
    numbers = accumulate((round((b - a) / guess) for a, b in pairwise(times)), initial=0)
    points = [(number, time - times[0]) for number, time in zip(numbers, times, strict=True)]
    for _ in range(1 + (len(points) >= 6)):
        first, last, count = points[0][0], points[-1][0], len(points)
        if last == first:
            return None
        mean_number, mean_time = (sum(column) / count for column in zip(*points, strict=True))
        period = sum((i - mean_number) * t for i, t in points) / sum((i - mean_number) ** 2 for i, _ in points)
        errors = [abs(t - mean_time - period * (i - mean_number)) for i, t in points]
        if max(errors) <= min(0.25 * period, 0.6 * step) and period >= _FASTEST * step:
            # Half as much again, since the line is uncertain too and so few stamps often look steadier than they are.
            jitter = 1.5 * math.sqrt(sum(error**2 for error in errors) / max(count - 2, 1))
            anchor = times[0] + mean_time + period * (last - mean_number)
            return Cadence(period, anchor, jitter * (jitter > STAMP_ROUNDING), last - first, count)
        del points[errors.index(max(errors))]
    return None
