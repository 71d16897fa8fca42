"""Tell the rows above a table's readings apart: titles, names, units and further details."""

import re
from itertools import pairwise

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import cells, headings
from sensor_scheduler.offline.readers.tables.dates import is_date
from sensor_scheduler.offline.readers.tables.text_file import Row, has_digit

_PREAMBLE_ROWS = 1000


def first_readings(rows: list[Row], header_line: int | None) -> tuple[int, int]:
    """Return the position of the first row of readings, and the column that showed it."""
    if header_line is None:
        # `Date,2024-02-02` in a preamble names a time too, but a header holds no date.
        naming = (i for i, row in enumerate(rows[:_PREAMBLE_ROWS]) if _names_time(row) and not _has_date(row))
        named = next(naming, -1)
    else:
        named = sum(row.line <= header_line for row in rows) - 1
    samples = [row for quarter in (2, 3) for row in _readings_near(rows, len(rows) * quarter // 4)]
    dated = [j for row in samples for j, cell in enumerate(row.cells) if is_date(cell)]
    numeric = [j for row in samples for j, cell in enumerate(row.cells) if cells.is_number(cell)]
    timing = [j for j in numeric if j == 0 or (named >= 0 and headings.ABOUT_TIME.fullmatch(rows[named].cell(j)))]
    key = min(dated or timing or numeric, default=0)

    def timed(row: Row) -> bool:
        cell = row.cell(key)
        if _names_time(row) and not has_digit(cell):
            return False
        if dated:
            return is_date(cell)
        # A spelling that only --time-format can read has digits at least, and numbers beside it.
        return cells.is_number(cell) or (has_digit(cell) and any(map(cells.is_number, row.cells[1:])))

    begin = 0 if header_line is None else named + 1
    starts = [i for i, row in enumerate(rows[begin : begin + _PREAMBLE_ROWS], begin) if timed(row)]
    if not starts:
        if named == len(rows) - 1:
            raise InputError("there are no rows of readings under the header")
        raise InputError("no row starts with a time; the first column must hold dates or seconds")
    # A title may hold a date too, so the readings start under a header that names the time, or else in a run.
    first = next((i for i in starts if named >= 0 and i > named), None)
    if first is None:
        first = next((i for i in starts if i + 1 in starts), starts[-1])
    # Numbers under the header are readings with a bad time, and must not vanish.
    while first > named + 1 > 0 and _has_numbers(rows[first - 1]):
        if headings.DETAIL.fullmatch(rows[first - 1].cells[0]) or _names_time(rows[first - 1]):
            break
        first -= 1
    return first, key


def _readings_near(rows: list[Row], at: int) -> list[Row]:
    """Return one row from here on, past any comments and repeated headers."""
    plain = (row for row in rows[max(at, 1) : at + 10] if not row.cells[0].startswith("#") and not _names_time(row))
    return [row for row in plain if any(map(has_digit, row.cells))][:1] or rows[max(at, 1) : at + 1]


def find_header(head: list[Row], body: list[Row], key: int, delimiter: str) -> Row | None:
    """Pick the row of names: it has a cell above most readings, and is no row of units."""
    sample = max(body[:50], key=lambda row: (row.cell(key)[:1].isdigit(), len(row.cells)))
    readings = [j for j, cell in enumerate(sample.cells) if j != key and cells.is_number(cell)]
    full = [
        row
        for row in head
        if 2 * sum(bool(row.cell(j) or (j == len(row.cells) and _names_time(row))) for j in readings) > len(readings)
        and len(row.cells) > 1
        and not (delimiter == " " and len(row.cells) > len(sample.cells) and not _names_time(row))
        and not _has_date(row)
    ]
    if naming := [row for row in full if _names_time(row)]:
        return next((row for row in reversed(naming) if not is_units(row)), naming[0])
    if full:
        return next((row for row in reversed(full) if not is_units(row)), full[0])
    if _has_ros2_stamps(body):
        return None
    if not head:
        raise InputError(
            f"line {body[0].line} has readings, but a header such as `time,a,b` must come first; "
            "--header 0 numbers the columns instead"
        )
    return next(filter(_names_time, reversed(head)), head[-1])


def given_header(head: list[Row], line: int) -> Row | None:
    """Return the row on the line that the user gave, or None for line 0."""
    header = next((row for row in head if row.line == line), None)
    if line and not header:
        raise InputError(f"--header {line}: that line is blank")
    return header


def column_names(header: Row, head: list[Row], body: list[Row], delimiter: str) -> list[str]:
    """Return a name for each column of the body."""
    names = list(header.cells)
    if len(set(filter(None, names))) < len(list(filter(None, names))):
        names = _with_other_level(header, head)
    top = body[:50]
    longest = max(len(row.cells) for row in top)
    names += [""] * (min(header.width, longest) - len(names))
    if longest == len(names) + 1 == min(row.width for row in top):
        sample = top[0].cells
        if delimiter == " " and is_date(sample[0]) and ":" in top[0].cell(1) and ":" not in sample[0]:
            names.insert(1, "time")  # one heading over a date and a time of day
        elif _has_row_names(names, top):
            names.insert(0, "")  # R's write.table gives them no heading
    names = [" ".join(name.split()) for name in names]
    return [
        f"{name} {names[:j].count(name) + 1}" if headings.is_hobo(name) and name in names[:j] else name
        for j, name in enumerate(names)
    ]


def _with_other_level(header: Row, head: list[Row]) -> list[str]:
    """Tell like names apart by the row above or below, as where each room has a `temperature`."""
    at = head.index(header)
    for upper, lower in pairwise(head[max(at - 1, 0) : at + 2]):
        names, group = [lower.cells[0]], ""
        for j, name in enumerate(lower.cells[1:], 1):
            group = upper.cell(j) or group  # a spreadsheet writes a merged cell once
            names.append("/".join(filter(None, [group, name])))
        if len(set(names)) == len(names) >= len(header.cells):
            return names
    return list(header.cells)


def _has_row_names(names: list[str], rows: list[Row]) -> bool:
    if len({row.cells[0] for row in rows}) < len(rows):
        return False
    at = next((j for j, name in enumerate(names) if headings.TIME.fullmatch(name)), None)
    if at is None:
        return True
    # Decimal commas make a cell too many as well, so the times must then be one column on.
    times = [row.cell(at + 1) for row in rows]
    seconds = [cells.to_number(cell, ".") or 0.0 for cell in times]
    return is_date(times[0]) or (seconds == sorted(seconds) and seconds[0] < seconds[-1] and len(rows) > 5)


def _has_ros2_stamps(body: list[Row]) -> bool:
    """Recognise `ros2 topic echo --csv`, which has no header: seconds, nanoseconds, then a frame's name."""
    starts = [",".join(map(row.cell, range(3))) for row in body[:20] if len(row.cells) > 3]
    return bool(starts) and all(re.fullmatch(r"[0-9]{1,10},[0-9]{1,9},([A-Za-z_/].*)?", start) for start in starts)


def numbered_names(body: list[Row]) -> list[str]:
    """Name the columns of a table that has no header."""
    names = [f"column{j + 1}" for j in range(max(len(row.cells) for row in body))]
    return ["sec", "nanosec", "frame_id", *names[3:]] if _has_ros2_stamps(body) else names


def _names_time(row: Row) -> bool:
    return len(row.cells) > 1 and any(
        headings.TIME.fullmatch(cell) or headings.PARTS["year"].fullmatch(cell) for cell in row.cells
    )


def is_units(row: Row) -> bool:
    """Say whether a row holds units, or words such as `Avg` that stand where units do."""
    times = (headings.TIME, *headings.PARTS.values())
    words = [cell for cell in row.cells[1:] if cell and not any(pattern.fullmatch(cell) for pattern in times)]
    units = [word for word in words if headings.UNIT.fullmatch(word)]
    # Sensors are often called a, b, c or T1, T2, which could all be units.
    certain = len(set(units)) < len(units) or not all(re.fullmatch(r"[a-z]|[A-Za-z][0-9]", unit) for unit in units)
    return 2 * len(units) >= max(len(words), 1) and (certain or headings.UNIT.fullmatch(row.cells[0]) is not None)


def _has_date(row: Row) -> bool:
    return any(map(is_date, row.cells))


def _has_numbers(row: Row) -> bool:
    return 2 * sum(map(cells.is_number, row.cells)) >= len(row.cells)
