"""Numbers that a logger writes where it has no reading, such as -9999."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.online.status import listing

_NINES = re.compile(r"-?99+(\.9+)?")
_USUAL = re.compile(r"-?(99+(\.9+)?|[67]999|888+|3276[78]|65535|214748364[78]|4294967295)|-127")
_ROUND = re.compile(r"-?([5-9]0|[1-9]00+|255)")
_FEWEST_VALUES = 5  # with fewer, a column may be a switch, whose levels are all far apart


def without_codes(recording: Recording, given: Sequence[float] | None = None) -> Recording:
    """Make the given codes missing readings, or else those that are found."""
    values = recording.values.copy()
    found: dict[float, list[str]] = {}
    for _ in range(4):  # a code shows in one column what it is in the others, and may hide a second
        for name, column in zip(recording.names, values.T, strict=True):
            for code in _codes(column[np.isfinite(column)], list(found)) if given is None else given:
                if (hits := column == code).any():
                    column[hits] = np.nan
                    found.setdefault(code, []).append(f"{name} ({hits.sum():,})")
        if not found:
            return recording
    remedy = "; --missing names the codes, or none" if given is None else ""
    notes = [f"{code:.10g} is taken for no reading in {listing(names)}{remedy}" for code, names in found.items()]
    return replace(recording, values=values, notes=(*recording.notes, *notes))


def _codes(series: Floats, known: Sequence[float]) -> list[float]:
    """A code is a column's lowest or highest value, looks made up, and stands apart from the readings."""
    codes = []
    for value in {float(series.min()), float(series.max())} if len(series) else ():
        text = f"{value:.10g}"
        usual, seen = bool(_USUAL.fullmatch(text)), value in known
        if not (usual or seen or _ROUND.fullmatch(text)):
            continue
        repeated, rest = (series == value).sum() > 1, series[series != value]
        rest = rest[[not (abs(x) > 900 and _USUAL.fullmatch(f"{x:.10g}")) for x in rest.tolist()]] if usual else rest
        if len(np.unique(rest)) < _FEWEST_VALUES:
            # Loggers that write nines fit them to each column's width.
            kin = _NINES.fullmatch(text) and any(_NINES.fullmatch(f"{code:.10g}") for code in known)
            evident = seen or kin or (usual and (value <= -99 or abs(value) > 990))
            apart = not len(rest) or np.abs(rest - value).min() > max(np.ptp(rest), abs(value) / 2)
        else:
            low, high = np.quantile(rest, [0.05, 0.95])
            gap, evident = np.abs(rest - value).min(), usual or seen or repeated or value < 0 <= rest.min()
            apart = gap > (max(1.5 * (high - low), np.ptp(rest) / 2) if usual else np.ptp(rest))
            apart |= (seen and gap > (high - low) / 2) or (value < 0 <= rest.min())
        if evident and apart:
            codes.append(value)
    return codes
