"""The innovation gate: which readings are too far from their prediction to be believed."""

import math
from functools import lru_cache
from typing import NamedTuple

from scipy.special import chdtri

MAX_OUTLIERS_IN_A_ROW = 2  # steps; past this the state has more likely jumped, and the sensor is believed again


class Streak(NamedTuple):
    """A sensor's recent outliers."""

    steps: int = 0  # in a row
    doubt: float = 0.0  # for a robot's sensor: 1 more for each such step, and less for each good one
    targets: frozenset[str | None] = frozenset()  # that they were of
    since: float = 0.0  # the stamp of the first step in the row

    @property
    def relents(self) -> bool:
        """Whether the next outlier is fused all the same."""
        return self.steps >= MAX_OUTLIERS_IN_A_ROW


@lru_cache(maxsize=64)
def threshold(sigmas: float, rows: int) -> float:
    """Return the squared distance that a reading of some rows passes as rarely as one row passes `sigmas`; 0 is off."""
    if not sigmas:
        return math.inf
    tail = math.erfc(sigmas / math.sqrt(2))
    return float(chdtri(rows, tail)) if tail > 1e-300 else sigmas**2 + rows - 1
