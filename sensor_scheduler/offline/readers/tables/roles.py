"""Which of a table's columns are readings, and which only keep its books."""

from collections.abc import Sequence

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.offline.readers.tables import headings
from sensor_scheduler.offline.readers.tables.columns import Column

TEXT, COUNTERS, TIMES, LABELS = "text", "counters", "other times", "bookkeeping"

_FEWEST_ROWS = 12  # in fewer, a reading may rise evenly by chance
_SECONDS_IN = (86400, 3600, 60, 1, 1e-3, 1e-6, 1e-9)


def sort_columns(columns: Sequence[Column], stamps: Floats, series: Indices) -> dict[Column, str]:
    """Return the columns that are no readings, each with what it is."""
    order = np.lexsort((stamps, series))
    stamps, series = stamps[order], series[order]
    roles = {column: role for column in columns if (role := _role(column, column.numbers[order], stamps, series))}
    if len(roles) == len(columns):  # then the one that rises evenly is what was measured
        return {column: role for column, role in roles.items() if role == TEXT or _is_named(column)}
    return roles


def _is_named(column: Column) -> bool:
    patterns = (headings.COUNTER, headings.BOOKKEEPING, headings.IDENTIFIER, headings.ABOUT_TIME, headings.CALENDAR)
    return any(pattern.fullmatch(column.name) for pattern in patterns)


def _role(column: Column, numbers: Floats, stamps: Floats, series: Indices) -> str | None:
    name = column.name
    if column.is_dated:
        return TIMES
    if _is_text(column):
        return TEXT
    if headings.BOOKKEEPING.fullmatch(name):
        return COUNTERS if name.endswith("seq") else TIMES if "stamp" in name.lower() else LABELS
    if not len(column.present):
        return TEXT if headings.REMARK.fullmatch(name) else None
    if column.is_whole and headings.CALENDAR.fullmatch(name):
        return TIMES

    present = np.isfinite(numbers)
    within = np.diff(series[present]) == 0
    changes, gaps = np.diff(numbers[present])[within], np.diff(stamps[present])[within]
    if not changes.any():
        # In long form, such a column describes the sensor, as its latitude does.
        described = series.any() and len(changes) and not headings.VALUE.fullmatch(name)
        return LABELS if described or (column.is_whole and _is_named(column)) else None
    one_way = max(np.mean(changes >= 0), np.mean(changes <= 0)) >= 0.9
    if column.is_whole and headings.COUNTER.fullmatch(name) and one_way and np.mean(changes != 0) > 0.5:
        return COUNTERS
    if headings.ABOUT_TIME.fullmatch(name) and one_way:
        return TIMES
    if len(changes) < _FEWEST_ROWS or not one_way or not np.median(changes) or not np.median(gaps):
        return None
    keeps_time = any(np.mean(np.abs(changes * unit - gaps) <= 0.01 * gaps) >= 0.9 for unit in _SECONDS_IN)
    if keeps_time and not column.is_whole:
        return TIMES
    # A counter goes up with each row, or with each message, of which some were lost.
    strides = changes / np.median(changes)
    if column.is_whole and np.mean((strides == 1) | (np.abs(strides - gaps / np.median(gaps)) < 0.01)) >= 0.9:
        return COUNTERS
    return TIMES if numbers[present].min() > 1e9 and np.mean(changes > 0) > 0.9 and _near(numbers, stamps) else None


def _near(numbers: Floats, stamps: Floats) -> bool:
    """Say whether numbers are the same dates, to within a day, in some unit."""
    return any(np.nanmax(np.abs(numbers * unit - stamps)) < 86400 for unit in _SECONDS_IN)


def _is_text(column: Column) -> bool:
    """Remarks and flags are no sensor's. Text that starts like a number, as `7 °C` does, is a reading gone wrong."""
    if not column.words or headings.VALUE.fullmatch(column.name):
        return False
    if not len(column.present):
        return not all(word[0] in "0123456789+-−.," for word in column.words) or bool(_is_named(column))
    return len(column.words) > max(5, len(column.texts) / 2) and all(word[0].isalpha() for word in column.words)
