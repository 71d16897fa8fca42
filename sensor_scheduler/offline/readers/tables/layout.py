"""Find the table in a delimited text file: its encoding, delimiter, header, time column and rows."""

import csv
import io
import re
from dataclasses import dataclass
from typing import NamedTuple

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import cells
from sensor_scheduler.offline.readers.tables.times import is_date
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.text import decode, western_text

_DELIMITERS = "\t;|,"  # the comma comes last, since it may be a decimal mark
_TIME_WORDS = r"t|ts|time|date|date[ _/-]?time|time[ _]?stamp|(header\.)?stamp|epoch|unix[ _]?time|datum|zeit|heure"
_TIME_HEADING = re.compile(rf"[#%_ ]*({_TIME_WORDS})([ _]?([(\[].*|utc|[mun]?s|secs?))?", re.I)
_COUNTER_HEADING = re.compile(r"|#|index|row|no\.?|seq|unnamed: 0", re.I)
_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a"
_PREAMBLE_ROWS = 1000


class Row(NamedTuple):
    """One line's cells, trimmed, without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A header and the rows under it."""

    header: Row
    rows: list[Row]
    time_columns: list[int]  # one, or a date and a time of day
    sensor_columns: list[int]
    delimiter: str
    notes: list[str]


def decode_table(data: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """Decode a file. Numbers are the same in all code pages, so plain Western European names pass, with a note."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{source}: this is a workbook or an archive; export or unpack it as CSV")
    try:
        return decode(data, source, encoding), []
    except InputError as error:
        if encoding:
            raise
        if (text := western_text(data)) is None:
            raise InputError(f"{error}, or name its code page with --encoding") from None
    return text, ["the text is not UTF-8 and is read as Windows-1252; --encoding names another"]


def parse_table(text: str) -> Table:
    """Split text into cells, and leave out titles, units, comments, blank rows and repeated headers."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} has a zero byte, so this is not a text file, or it is damaged")
    delimiter = _delimiter(text)
    rows, widths = _split(text, delimiter)
    header, first, column = _locate(rows)
    notes = []
    if skipped := [str(row.line) for row in rows[:first] if row is not header]:
        notes.append(f"lines above the readings that are not the header are left out: {listing(skipped)}")
    body = [row for row in rows[first:] if row.cells != header.cells and not row.cells[0].startswith("#")]
    while body and not _has_digit(body[-1].cell(column)):
        notes.append(f"line {body.pop().line}, under the readings, has no time and is left out")
    if body and widths[body[-1].line] < len(header.cells) and not text.endswith(("\n", "\r")):
        notes.append(f"line {body.pop().line} is cut short and is left out")
    if not body:
        raise InputError("there are no rows of readings")
    if short := [str(row.line) for row in body if widths[row.line] < len(header.cells)]:
        notes.append(f"{count(len(short), 'line')} with too few cells, taken to lack the last ones: {listing(short)}")

    for row in body:
        if len(row.cells) > len(header.cells):
            hint = "; a decimal comma needs quotes, or semicolons between the cells" if delimiter == "," else ""
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header on line {header.line} "
                f"has {len(header.cells)}{hint}"
            )
    time_columns = _time_columns(header, body[0], column)
    others = [j for j in range(len(header.cells)) if j not in time_columns]
    if others and others[0] == 0 and _COUNTER_HEADING.fullmatch(header.cells[0]):
        others = others[1:]
    return Table(header, body, time_columns, others, delimiter, notes)


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[-200_000:].splitlines()[-50:] if _has_digit(line)]
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), " ")


def _split(text: str, delimiter: str) -> tuple[list[Row], dict[int, int]]:
    """Return the rows that are not blank, and how many cells each line has, empty ones included."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, widths, line = [], {}, 1
    try:
        for raw in reader:
            trimmed = [cell.strip(_PADDING) for cell in raw]
            while trimmed and not trimmed[-1]:
                trimmed.pop()
            if trimmed and not (line == 1 and trimmed[0].startswith("sep=")):
                rows.append(Row(line, trimmed))
                widths[line] = len(raw)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into cells, perhaps for an unclosed quote: {error}") from None
    return rows, widths


def _locate(rows: list[Row]) -> tuple[Row, int, int]:
    """Return the header, the position of the first row of readings, and the column that showed it."""
    if not rows:
        raise InputError("the file is empty")
    if all(len(row.cells) < 2 for row in rows):
        raise InputError("there is only one column; give times, then one column for each sensor")
    samples = [rows[len(rows) * quarter // 4] for quarter in (2, 3)]
    dated = [j for row in samples for j, cell in enumerate(row.cells) if is_date(cell)]
    column = min(dated, default=0)

    def timed(row: Row) -> bool:
        cell = row.cell(column)
        if _is_header(row):
            return False
        if dated:
            return is_date(cell)
        # A spelling that only --time-format can read has digits at least, and numbers beside it.
        return cells.is_number(cell) or (_has_digit(cell) and any(map(cells.is_number, row.cells[1:])))

    # `Date,2024-02-02` in a preamble names a time too, but a header holds no date.
    headers = (i for i, row in enumerate(rows[:_PREAMBLE_ROWS]) if _is_header(row) and not any(map(is_date, row.cells)))
    named = next(headers, -1)
    starts = [i for i, row in enumerate(rows[:_PREAMBLE_ROWS]) if timed(row)]
    if not starts and named == len(rows) - 1:
        raise InputError("there are no rows of readings under the header")
    if not starts:
        raise InputError("no row starts with a time; the first column must hold dates or seconds")
    # A title may hold a date too, so the readings start under a header that names the time, or else in a run.
    first = next((i for i in starts if named >= 0 and i > named), None)
    if first is None:
        first = next((i for i in starts if i + 1 in starts), starts[-1])
    if first == 0:
        raise InputError(f"line {rows[0].line} has readings, but a header such as `time,a,b` must come first")
    above = next((i for i in reversed(range(first)) if _is_header(rows[i])), first - 1)
    if len(rows[above].cells) < len(rows[first - 1].cells) and not _has_numbers(rows[first - 1]):
        above = first - 1
    # Numbers under the header are readings with a bad time, not units, and must not vanish.
    first = next((i for i in range(above + 1, first) if _has_numbers(rows[i])), first)
    return rows[above], first, column


def _time_columns(header: Row, sample: Row, column: int) -> list[int]:
    if not is_date(sample.cell(column)):
        return [next((j for j, name in enumerate(header.cells) if _TIME_HEADING.fullmatch(name)), column)]
    following = sample.cell(column + 1)
    split = ":" not in sample.cell(column) and ":" in following and is_date(following)
    return [column, column + 1] if split else [column]


def _is_header(row: Row) -> bool:
    return len(row.cells) > 1 and any(_TIME_HEADING.fullmatch(cell) for cell in row.cells)


def _has_numbers(row: Row) -> bool:
    return 2 * sum(map(cells.is_number, row.cells)) >= len(row.cells)


def _has_digit(text: str) -> bool:
    return re.search("[0-9]", text) is not None
