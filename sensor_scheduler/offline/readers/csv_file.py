"""A wide CSV file, as people save it, to a recording."""

import unicodedata
from pathlib import Path

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.offline.readers.recording import WHOLE, Recording, Span, on_grid, usual_step
from sensor_scheduler.offline.readers.tables import cells
from sensor_scheduler.offline.readers.tables.layout import Table, decode_table, parse_table
from sensor_scheduler.offline.readers.tables.times import is_date, read_times
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import errors_from


def read_csv(
    path: str | Path,
    span: Span = WHOLE,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
) -> Recording:
    """Read a file with a column of times and one column for each sensor. The options settle ambiguous files."""
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    text, notes = decode_table(data, str(path), encoding)
    with errors_from(path):
        return _recording(parse_table(text), span, decimal, time_format).with_notes(notes)


def _recording(table: Table, span: Span, decimal: str | None, time_format: str | None) -> Recording:
    decimal = decimal or cells.decimal_mark((cell for row in table.rows for cell in row.cells), table.delimiter)
    names, readings, notes = _read_columns(table, decimal)
    lines = [row.line for row in table.rows]
    texts = [" ".join(map(row.cell, table.time_columns)).strip() for row in table.rows]
    heading = table.header.cell(table.time_columns[0])
    stamps, spelling, time_notes = read_times(texts, lines, heading, decimal, time_format)

    kept = np.flatnonzero(span.holds(stamps, spelling))
    kept = kept[np.argsort(stamps[kept], kind="stable")]
    stamps, readings = stamps[kept], readings[kept]
    for first, *others in _repeats(stamps):
        for other in others:
            if (np.abs(readings[first] - readings[other]) > 0).any():
                raise InputError(
                    f"lines {lines[kept[first]]} and {lines[kept[other]]} give different readings for the time "
                    f"{texts[kept[other]]!r}. Keep one; or, if the clocks went back, add the offset from UTC; "
                    "or, if each row is one sensor's, give each sensor a column"
                )
            readings[first] = np.fmax(readings[first], readings[other])
            readings[other] = np.nan
    recording = on_grid(names, [(stamps, readings)], span.dt or usual_step(stamps))
    return recording.with_notes([*table.notes, *time_notes, *notes])


def _repeats(stamps: Floats) -> list[range]:
    """Return each run of equal stamps, in sorted stamps."""
    _, starts, sizes = np.unique(stamps, return_index=True, return_counts=True)
    return [range(start, start + size) for start, size in zip(starts[sizes > 1], sizes[sizes > 1], strict=True)]


def _read_columns(table: Table, decimal: str) -> tuple[list[str], Floats, list[str]]:
    """Return the sensors' names, their rows x columns readings, and notes."""
    values.integer(len(table.sensor_columns), "the number of columns", 0, MAX_SENSOR_ROWS)
    columns: dict[str, list[float | None]] = {}
    words = []
    for j in table.sensor_columns:
        texts = [row.cell(j) for row in table.rows]
        numbers = {text: cells.to_number(text, decimal) for text in set(texts)}
        name = unicodedata.normalize("NFC", " ".join(table.header.cell(j).split()))
        if not name and not any(texts):
            continue
        where = f"line {table.header.line}: the name of column {j + 1}"
        unread = [text for text, number in numbers.items() if number is None]
        # Remarks and flags are no sensor's. Text that starts like a number, as `7 °C` does, is a reading gone wrong.
        if unread and all(map(_is_remark, unread)) and not any(map(cells.is_number, numbers)):
            words.append(name or f"column {j + 1}")
            continue
        if unread:
            row = next(row for row in table.rows if numbers[row.cell(j)] is None)
            mark = f" with {decimal!r} as its decimal mark" if cells.is_number(row.cell(j)) else ""
            raise InputError(
                f"line {row.line}, column {name!r}: {values.show(row.cell(j))} is not a number{mark}; "
                "write a plain number, or leave the cell empty where there is no reading"
            )
        if not name:
            raise InputError(f"{where} is missing")
        if values.name(name, where) in columns:
            raise InputError(f"{where} repeats {name!r}")
        columns[name] = [numbers[text] for text in texts]
    if not columns:
        raise InputError("no column beside the times holds numbers")
    notes = [f"columns of text are left out: {listing(words)}"] if words else []
    return list(columns), np.array(list(columns.values()), float).T, notes


def _is_remark(text: str) -> bool:
    return text[0].isalpha() or is_date(text)
