"""Take each sensor's readings out of a table whose shape is known."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.offline.readers.tables import cells, headings
from sensor_scheduler.offline.readers.tables.columns import Column
from sensor_scheduler.offline.readers.tables.shape import Shape
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem import values

_NO_READING = re.compile(r"[^\W\d_][^\d]*|[*#]+")  # such as MM, ERR or unavailable


class Series(NamedTuple):
    """The rows of one identifier, or all rows of a wide table, in the order of their times."""

    names: list[str]
    rows: Indices
    values: Floats  # rows x names


def read_series(shape: Shape, inside: Bools) -> tuple[list[Series], list[str]]:
    """Return the series within the rows that are `inside`, and notes."""
    order = np.lexsort((shape.stamps, shape.series))
    groups = np.split(order, np.flatnonzero(np.diff(shape.series[order])) + 1)
    values.integer(len(groups), "the number of sensors", 1, MAX_SENSOR_ROWS)
    found, worded = [], []
    words: Counter[str] = Counter()
    for rows in groups:
        columns = shape.readings
        if shape.identifiers:  # not every sensor has every column, and some report words
            columns = [column for column in columns if np.isfinite(column.numbers[rows]).any()]
        if not columns:
            worded.append(_identity(shape, rows[0]))
            continue
        for column in columns:
            words.update(_words(shape, column, rows))
        names, rows = [_name(shape, column, rows[0], columns) for column in columns], rows[inside[rows]]
        readings = np.column_stack([column.numbers[rows] for column in columns])
        found.append(Series(names, rows, _once_a_time(shape, rows, readings)))
    names = [name for series in found for name in series.names]
    values.integer(len(names), "the number of columns with readings", 1, MAX_SENSOR_ROWS)
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(f"line {shape.table.header_line}: the header repeats {name!r}; give each its own name")
    notes = [f"sensors that report no numbers are left out: {listing(worded)}"] if worded else []
    if words:
        notes.append(f"taken for no reading: {listing(f'{word[:30]} ({n:,})' for word, n in words.most_common())}")
    return found, notes


def _identity(shape: Shape, row: int) -> str:
    name = "/".join(filter(None, (column.texts[column.codes[row]] for column in shape.identifiers)))
    return " ".join(name.split())


def _name(shape: Shape, column: Column, row: int, columns: list[Column]) -> str:
    if not shape.identifiers:
        where = f"line {shape.table.header_line}: the name of column {column.position + 1}"
        if not column.name:
            raise InputError(f"{where} is missing")
        return values.name(column.name, where)
    alone = len(shape.readings) == 1 or (len(columns) == 1 and headings.VALUE.fullmatch(column.name))
    name = _identity(shape, row) if alone else f"{_identity(shape, row)}/{column.label}"
    return values.name(name or column.label, f"line {shape.table.lines[row]}: the sensor's name")


def _words(shape: Shape, column: Column, rows: Indices) -> dict[str, int]:
    """Count the words that stand for no reading, and refuse other text."""
    if not column.words:
        return {}
    words, blank = set(column.words), rows[np.isnan(column.numbers[rows])]
    counts: Counter[str] = Counter()
    for row in np.sort(blank).tolist():
        if (text := column.texts[column.codes[row]]) not in words:
            continue
        if not _NO_READING.fullmatch(text):
            mark = f" with {shape.decimal!r} as its decimal mark" if cells.is_number(text) else ""
            raise InputError(
                f"line {shape.table.lines[row]}, column {column.label!r}: {values.show(text)} is not a number{mark}; "
                "write a plain number, leave the cell empty where there is no reading, or pick other --columns"
            )
        counts[text] += 1
    return counts


def _once_a_time(shape: Shape, rows: Indices, readings: Floats) -> Floats:
    """Merge the rows that share a time, unless they disagree."""
    stamps = shape.stamps[rows]
    repeats = np.flatnonzero(np.diff(stamps) == 0)
    # Now and then, two messages arrive within one tick of a fine clock. The later counts.
    by_chance = 0 < len(repeats) <= len(rows) / 50 and (stamps % 1 != 0).mean() > 0.5
    for k in repeats.tolist():
        if not by_chance and (np.abs(readings[k] - readings[k + 1]) > 0).any():
            lines = shape.table.lines
            raise InputError(
                f"lines {lines[rows[k]]} and {lines[rows[k + 1]]} give different readings for the time "
                f"{shape.time.texts[rows[k]]!r}. If this is long form, name the column that says whose reading a row "
                "is with --long; if the time has more parts, name its columns with --time; if the clocks went back, "
                "add the offset from UTC; or else keep one row"
            )
        readings[k + 1] = np.where(np.isnan(readings[k + 1]), readings[k], readings[k + 1])
        readings[k] = np.nan
    return readings
