"""Tell a table with one reading a row from one with a column for each sensor."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import headings
from sensor_scheduler.offline.readers.tables.columns import Column

_CALENDAR_WORD = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?|[ap]m|day|night", re.I)
_EVIDENCE = 20  # fewer pairs of rows show a pattern by chance
_INTERLEAVED = 0.3  # a label that changes this often from one time to the next is no state or place of one sensor


class _Verdict(Enum):
    NO = auto()
    YES = auto()
    UNCLEAR = auto()


def find_identifiers(columns: Sequence[Column], stamps: Floats) -> list[Column]:
    """Return the columns that say whose reading each row is: none, in a wide table."""
    candidates = [column for column in columns if _may_identify(column)]
    candidates.sort(key=lambda c: (not headings.IDENTIFIER.fullmatch(c.name), not c.words, -len(c.texts)))
    found: list[Column] = []
    for column in candidates:
        readings = [other for other in columns if len(other.present) and other not in (column, *found)]
        verdict = _judge(column, series_of(found, len(stamps)), stamps, readings)
        if verdict is _Verdict.UNCLEAR:
            raise InputError(
                f"this may be long form, with {column.label!r} saying whose reading each row is; "
                f"give --long {column.name or column.position + 1}, or --long none if each column is one sensor's"
            )
        if verdict is _Verdict.YES:
            found.append(column)
    return sorted(found, key=lambda column: column.position)


def series_of(identifiers: Sequence[Column], rows: int) -> Indices:
    """Number each row's series, in the order in which they first appear."""
    series = np.zeros(rows, np.intp)
    for column in identifiers:
        _, first, series = np.unique(series * len(column.texts) + column.codes, return_index=True, return_inverse=True)
        series = np.argsort(np.argsort(first))[series]
    return series


def _may_identify(column: Column) -> bool:
    named = headings.IDENTIFIER.fullmatch(column.name)
    if not 2 <= len(column.texts) <= len(column.codes) / (2 if named else 4) or column.is_dated:
        return False
    if not named and ("" in column.texts or all(map(_CALENDAR_WORD.fullmatch, column.texts))):
        return False
    if headings.VALUE.fullmatch(column.name) or headings.CALENDAR.fullmatch(column.name):
        return False
    return bool(named) or len(column.words) > len(column.texts) / 2 or (column.is_whole and not column.words)


def _judge(column: Column, series: Indices, stamps: Floats, readings: Sequence[Column]) -> _Verdict:
    """Say whether a column divides the series found so far into those of several sensors."""
    finer = series * len(column.texts) + column.codes
    added = len(np.unique(finer)) - len(np.unique(series))
    if not added:
        return _Verdict.NO
    merged, apart = np.lexsort((stamps, series)), np.lexsort((stamps, finer))
    same, still = np.diff(series[merged]) == 0, np.diff(finer[apart]) == 0
    gaps = np.diff(stamps[apart])[still]
    switches = int((np.diff(finer[merged]) != 0)[same].sum())  # from one time to the next
    settled = int((np.diff(stamps[merged])[same] == 0).sum() - (gaps == 0).sum())  # rows that no longer share a time

    certain, named = (bool(words.fullmatch(column.name)) for words in (headings.SENSOR, headings.IDENTIFIER))
    interleaved = switches >= _INTERLEAVED * same.sum()
    takes_turns = interleaved and _keep_a_beat(gaps, finer[apart][1:][still])
    if not (named or column.words or takes_turns):
        return _Verdict.NO
    # One series after another over the same times, as databases export them.
    stacked = switches > 2 * np.count_nonzero(np.diff(finer))
    shared = [other for other in readings if np.ptp(column.codes[np.isfinite(other.numbers)])]
    if not shared:  # each label has columns of its own, so the table is wide already, or only one reports numbers
        return _Verdict.YES if certain and len(readings) == 1 else _Verdict.NO
    if (named or column.words) and (stacked or settled >= len(stamps) / (10 if named else 4)):
        return _Verdict.YES
    if (named and takes_turns) or (certain and column.words and switches > added):
        return _Verdict.YES

    # Sensors that are wrongly merged jump from one's level to the next's.
    jumps = [(_jumps(other, apart, still), _jumps(other, merged, same)) for other in shared]
    roughness = min((after / before for after, before in jumps if after and before), default=1.0)
    if takes_turns and roughness < 0.9:
        return _Verdict.YES if column.words else _Verdict.UNCLEAR
    if interleaved and roughness < 1 / 3:
        return _Verdict.YES if named else _Verdict.UNCLEAR
    return _Verdict.UNCLEAR if certain or (named and interleaved) else _Verdict.NO


def _keep_a_beat(gaps: Floats, labels: Indices) -> bool:
    """Say whether most gaps between one label's rows are that label's usual one. The labels are sorted."""
    _, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
    usual = np.repeat(gaps[np.lexsort((gaps, labels))][starts + sizes // 2], sizes)
    return len(gaps) >= _EVIDENCE and bool(np.mean(np.abs(gaps - usual) < 0.25 * usual) > 0.7)


def _jumps(column: Column, order: Indices, within: Bools) -> float:
    changes = np.abs(np.diff(column.numbers[order]))[within]
    return float(np.nanmean(changes)) if np.isfinite(changes).sum() >= _EVIDENCE else 0.0
