"""Decide what each column of a table is: the time, an identifier, bookkeeping, or readings."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import cells, headings, roles
from sensor_scheduler.offline.readers.tables.columns import Column, read_columns
from sensor_scheduler.offline.readers.tables.layout import Table
from sensor_scheduler.offline.readers.tables.long_form import find_identifiers, series_of
from sensor_scheduler.offline.readers.tables.options import NONE, TableOptions, pick
from sensor_scheduler.offline.readers.tables.time_columns import Time, find_time
from sensor_scheduler.offline.readers.tables.times import Spelling, read_times
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing


@dataclass(frozen=True, eq=False)
class Shape:
    """What was concluded about a table."""

    table: Table
    decimal: str
    time: Time
    stamps: Floats  # for each row
    spelling: Spelling
    identifiers: list[Column]  # none, in a wide table
    series: Indices  # for each row, numbering what the identifiers say
    readings: list[Column]
    events: Bools  # the rows that hold a remark and no reading
    notes: list[str]

    def describe(self, kept: Collection[str]) -> str:
        """Say it in one sentence. `kept` are the names that the recording has in the end."""
        table, form = self.table, "long form" if self.identifiers else "a wide table"
        parts = [f"names on line {table.header_line}" if table.header_line else "no header"]
        if table.units_line:
            parts.append(f"units on line {table.units_line}")
        unit = f" ({self.spelling.unit})" if self.spelling.unit else ""
        parts.append(f"time in {_labels(self.time.columns, 6)}{unit}" if self.time.columns else "a row for each step")
        if self.identifiers:
            parts.append(f"sensors named by {_labels(self.identifiers)}")
        readings = [column for column in self.readings if self.identifiers or column.name in kept]
        return f"Read as {form}: {'; '.join(parts)}; readings in {_labels(readings)}."


def decide_shape(table: Table, given: TableOptions, dt: float | None) -> Shape:
    """Find the time first, since identifiers and counters show in how they go with it."""
    if len(table.names) < 2 and given.time != NONE:
        raise InputError("there is only one column; give times beside it, or --time none if each row is one step")
    timed = [bool(headings.TIME.fullmatch(name)) for name in table.names]  # these go last: 13.30 may be a time of day
    parts = (zip(*compress(table.columns, which), strict=True) for which in (np.logical_not(timed), timed))
    by_row = (cell for part in parts for row in part for cell in row)
    grouped = not any(map(headings.is_hobo, table.names))
    decimal = given.decimal or cells.decimal_mark(by_row, table.delimiter, grouped=grouped)
    columns = read_columns(table, decimal)
    time, stamps, spelling, time_notes = _read_time(table, columns, given, decimal, dt)
    picked = [columns[j] for j in pick(given.columns, table.names, "--columns")] if given.columns else None
    others = [column for column in columns if column not in time.columns and (column.name or any(column.texts))]

    if given.long:
        identifiers = [columns[j] for j in ([] if given.long == NONE else pick(given.long, table.names, "--long"))]
    else:
        identifiers = find_identifiers(others, stamps)
    others = [column for column in others if column not in identifiers]
    series = series_of(identifiers, len(stamps))
    left_out = roles.sort_columns(others, stamps, series)
    if not table.header_line:  # such as a message's covariance
        left_out |= {c: roles.LABELS for c in others if len(c.texts) == 1 and c not in left_out}
    left_out = {column: role for column, role in left_out.items() if column.name not in given.sensors}
    readings = [column for column in others if (column in picked if picked else column not in left_out)]
    if not readings:
        raise InputError("no column beside the times holds readings; --time and --columns say which are which")

    events = np.zeros(len(stamps), bool)
    for column in left_out:
        if left_out[column] == roles.TEXT and "" in column.texts:
            events |= column.codes != column.texts.index("")
    for column in readings:
        events &= np.isnan(column.numbers)
    notes = [*table.notes, *time_notes, *([] if picked else _left_out_notes(left_out))]
    if events.any():
        notes.append(f"{count(int(events.sum()), 'row')} with a remark and no reading left out")
    return Shape(table, decimal, time, stamps, spelling, identifiers, series, readings, events, notes)


def _read_time(
    table: Table, columns: list[Column], given: TableOptions, decimal: str, dt: float | None
) -> tuple[Time, Floats, Spelling, list[str]]:
    if given.time == NONE:
        return Time([], []), (dt or 1.0) * np.arange(len(table.lines), dtype=float), Spelling(unit="s"), []
    time = find_time(columns, given.time)
    first = time.columns[0]
    unit = time.unit or headings.time_unit(first.name, table.names)
    heading = unit or f"{first.name} {table.units[first.position]}"
    likely = headings.likely_time_unit(first.name, table.names)
    stamps, spelling, notes = read_times(
        time.texts, table.lines, heading, "." if time.unit else decimal, given.time_format, likely
    )
    if not given.time and first.name and headings.COUNTER.fullmatch(first.name) and spelling.unit == "s":
        notes.append(f"no column seems to hold times, so {first.name} counts as seconds; --time names another")
    return time, stamps, spelling, notes


def _left_out_notes(left_out: dict[Column, str]) -> list[str]:
    by_role = defaultdict(list)
    for column, role in left_out.items():
        by_role[role].append(column)
    kinds = "; ".join(f"{role}: {_labels(columns, 3)}" for role, columns in by_role.items())
    return [f"columns that are no readings are left out ({kinds}); --columns names those to read"] if kinds else []


def _labels(columns: list[Column], most: int = 5) -> str:
    return listing([f'"{column.label}"' if "," in column.label else column.label for column in columns], most)
