"""Find the table among a file's rows: which are its names, its units and its readings."""

from collections.abc import Sequence
from dataclasses import dataclass

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.offline.readers.tables import headings
from sensor_scheduler.offline.readers.tables.cells import is_number
from sensor_scheduler.offline.readers.tables.dates import is_date
from sensor_scheduler.offline.readers.tables.header import (
    column_names,
    find_header,
    first_readings,
    given_header,
    is_units,
    numbered_names,
)
from sensor_scheduler.offline.readers.tables.text_file import Row, has_digit, split_rows
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem import values

_SPARE_COLUMNS = 20  # beside the sensors': times, counters and remarks


@dataclass(frozen=True)
class Table:
    """Columns of text under their names."""

    names: list[str]
    units: list[str]  # empty where there is none
    columns: list[Sequence[str]]
    lines: list[int]  # of the rows, in the file
    header_line: int  # 0 where there is no header
    units_line: int
    delimiter: str
    notes: list[str]


def parse_table(text: str, header_line: int | None = None) -> Table:
    """Split text into columns, and leave out titles, comments, blank rows and repeated headers."""
    rows, delimiter = split_rows(text)
    if not rows:
        raise InputError("the file is empty")
    first, key = first_readings(rows, header_line)
    head, body = rows[:first], [row for row in rows[first:] if not row.cells[0].startswith("#")]
    if not body:
        raise InputError("there are no rows of readings")
    head = [_uncommented(row, len(body[0].cells), delimiter) for row in head]
    header = find_header(head, body, key, delimiter) if header_line is None else given_header(head, header_line)
    units = next((row for row in head if header and row.line > header.line and is_units(row)), Row(0, [], 0))
    names = column_names(header, head, body, delimiter) if header else numbered_names(body)

    notes = []
    if skipped := [str(row.line) for row in head if row is not header and row is not units]:
        notes.append(f"lines above the readings that are not the header are left out: {listing(skipped)}")
    repeats = {tuple(row.cells) for row in head if row is not header}
    body, width = [row for row in body if tuple(row.cells) not in repeats], len(names)
    body = _under_one_header(body, names, header, key) if header else body
    body = _whole_rows(body, width, key, notes, ended=text.endswith(("\n", "\r")))
    for row in body:
        if header and len(row.cells) > len(names):
            hint = "; a decimal comma needs quotes, or semicolons between the cells" if delimiter == "," else ""
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header on line {header.line} "
                f"has {len(names)}{hint}"
            )
    values.integer(len(names), "the number of columns", 1, MAX_SENSOR_ROWS + _SPARE_COLUMNS)
    padded = (row.cells + [""] * (len(names) - len(row.cells)) for row in body)
    return Table(
        names=names,
        units=[units.cell(j) for j in range(len(names))],
        columns=list(zip(*padded, strict=True)),
        lines=[row.line for row in body],
        header_line=header.line if header else 0,
        units_line=units.line,
        delimiter=delimiter,
        notes=notes,
    )


def _uncommented(row: Row, width: int, delimiter: str) -> Row:
    """Take the mark off a comment such as `# time a b`, whose spaces may stand for any delimiter."""
    words = row.cells if delimiter == " " else row.cells[0].split()
    fits = delimiter == " " or (len(row.cells) == 1 and len(words) == width + 1)
    return row._replace(cells=words[1:]) if fits and words[:1] in (["#"], ["%"], ["//"]) and words[1:] else row


def _under_one_header(body: list[Row], names: list[str], header: Row, key: int) -> list[Row]:
    """Move the cells under a later header, as of InfluxDB's next table, to their columns. New ones join `names`."""
    time, width = next(filter(headings.TIME.fullmatch, names), None), len(names)
    rows: list[Row] = []
    places = None
    for row in body:
        repeat = row.cells == header.cells
        if repeat or (time in row.cells and row.cells[1:] and not any(cell[:1].isdigit() for cell in row.cells)):
            if repeat and header.line > 1 and rows and not is_number(last := rows[-1].cell(key)) and not is_date(last):
                rows.pop()  # the title of the file that was joined on
            if not repeat:
                names += [name for name in dict.fromkeys(row.cells) if name not in names]
            places = None if repeat else [names.index(name) for name in row.cells]
        elif places and len(row.cells) <= len(places):
            moved = dict(zip(places, row.cells, strict=False))
            short = len(places) - row.width
            rows.append(Row(row.line, [moved.get(j, "") for j in range(len(names))], width - short))
        else:
            rows.append(row)
    return rows


def _whole_rows(body: list[Row], width: int, key: int, notes: list[str], *, ended: bool) -> list[Row]:
    """Leave out a footer, a torn last line, and messages that a logger printed between its rows."""
    while body and not has_digit(body[-1].cell(key)):
        notes.append(f"line {body.pop().line}, under the readings, has no time and is left out")
    if body and body[-1].width < width and not ended:
        notes.append(f"line {body.pop().line} is cut short and is left out")
    if said := {row.line for row in body if width > 1 and _is_message(row)}:
        notes.append(f"lines of text between the readings are left out: {listing(map(str, sorted(said)))}")
        body = [row for row in body if row.line not in said]
    if not body:
        raise InputError("there are no rows of readings")
    if short := [str(row.line) for row in body if row.width < width]:
        notes.append(f"{count(len(short), 'line')} with too few cells, taken to lack the last ones: {listing(short)}")
    return body


def _is_message(row: Row) -> bool:
    return len(row.cells) == 1 and row.cells[0][0].isalpha() and not is_date(row.cells[0])
