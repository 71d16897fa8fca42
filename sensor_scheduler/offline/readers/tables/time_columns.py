"""Find a table's time among its columns, or put it together from its parts."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from sensor_scheduler.offline.readers.tables import headings
from sensor_scheduler.offline.readers.tables.columns import Column
from sensor_scheduler.offline.readers.tables.dates import CLOCK, is_date
from sensor_scheduler.offline.readers.tables.options import pick

_DOTTED_CLOCK = re.compile(r"([01]?[0-9]|2[0-4])(\.[0-5][0-9]){1,2}([.,][0-9]+)?")
_COMPACT_DATE = re.compile(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9]")


class Time(NamedTuple):
    """The columns that give the time, and each row's time as one text."""

    columns: list[Column]
    texts: list[str]
    unit: str | None = None  # where the parts settle it


def find_time(columns: Sequence[Column], given: str | None) -> Time:
    """Take the likeliest time that tells rows apart. One that seldom changes is a query's range, or a date alone."""
    if given:
        picked = [columns[j] for j in pick(given, [column.name for column in columns], "--time")]
        whole = (time for time in _candidates(picked) if len(time.columns) == len(picked) > 1)
        return next(whole, _joined(picked))
    times = list(_candidates(columns)) or [_joined(columns[:1])]
    distinct = [len(set(time.texts)) for time in times]
    # Fewer values than the best are enough: in long form, rows share a stamp and yet each has its own arrival.
    enough = min(max(distinct) / 2, max(12, max(distinct) / 20))
    usable = [time for time, count in zip(times, distinct, strict=True) if count >= enough]
    # A date alone may have many values too, and still be too coarse.
    finer = [time for time, count in zip(times, distinct, strict=True) if count >= max(distinct) / 2]
    return usable[0] if not _is_day(usable[0].texts[0]) else finer[0]


def _candidates(columns: Sequence[Column]) -> Iterator[Time]:
    """Yield what may be the time, the likeliest first."""
    full = [column for column in columns if len(column.present) == len(column.codes)]
    # The node takes a message at its stamp, and not at its arrival.
    yield from (_joined([c]) for c in full if headings.HEADER_STAMP.fullmatch(c.name) and c.present.all())
    for whole, part in ((a, b) for b in full if headings.NANOSECONDS.fullmatch(b.name) for a in full):
        if abs(whole.position - part.position) == 1 and headings.SECONDS.fullmatch(whole.name) and whole.is_whole:
            yield Time([whole, part], [f"{seconds:.9f}" for seconds in whole.numbers + 1e-9 * part.numbers], "s")

    parts = _parts(columns)
    dated = [column for column in columns if column.is_dated or _is_compact_date(column)]
    clocks = [column for column in dated if CLOCK.fullmatch(column.texts[0])]
    for column in sorted(dated, key=lambda column: column.name in ("_start", "_stop")):  # InfluxDB's range comes last
        if column not in clocks:
            yield _with_clock(_joined([column]), columns, parts) if _is_day(column.texts[0]) else _joined([column])
    named = [column for column in columns if len(column.present) and headings.TIME.fullmatch(column.name)]
    if calendar := _from_calendar(parts):
        yield _with_clock(calendar, columns, parts)
    yield from (_joined([column]) for column in clocks)
    yield from (_joined([column]) for column in named if _is_ordered(column))

    first, rising = columns[0], [column for column in full if _is_ordered(column)]
    numbering = first.name and any(words.fullmatch(first.name) for words in (headings.IDENTIFIER, headings.COUNTER))
    if first in rising and not numbering and (np.abs(np.diff(first.numbers)) != 1).any():
        yield _joined([first])
    # `T` is a temperature as often as a time.
    yield from (_joined([column]) for column in named if column.name.lower() not in ("t", "ts") or not dated + rising)
    yield from (_joined([column]) for column in rising if headings.ABOUT_TIME.fullmatch(column.name))
    yield from (_joined([column]) for column in rising if column.present.min() > 1e9)


def _parts(columns: Sequence[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for part, pattern in headings.PARTS.items():
        # A month may be a word. `min` and `mm` are a part of the time only after the hour.
        fitting = [
            column
            for column in columns
            if pattern.fullmatch(column.name)
            and column not in parts.values()
            and (part == "month" or (len(column.present) and column.present.min() >= 0))
            and (part != "minute" or ("hour" in parts and column.is_whole and column.present.max() < 60))
            and (part != "second" or ("minute" in parts and column.present.max() <= 60))
        ]
        if fitting:
            parts[part] = fitting[0]
    return parts


def _from_calendar(parts: dict[str, Column]) -> Time | None:
    if {"year", "month", "day"} <= parts.keys():
        used = [parts["year"], parts["month"], parts["day"]]
    elif "year" in parts and (ordinal := parts.get("day of the year") or parts.get("day")):
        used = [parts["year"], ordinal]
    else:
        return None
    rows = list(zip(*(column.cells() for column in used), strict=True))
    days = {row: _day(*row) for row in set(rows)}
    return Time(used, [days[row] for row in rows])


def _day(*parts: str) -> str:
    """Spell a year with a month and a day, or with a day of the year. What is no date is left for the error."""
    try:
        year, *rest = (int(part.removesuffix(".0")) for part in parts)
        year += 0 if year >= 100 else 1900 if year >= 69 else 2000
        return str(date(year, *rest) if rest[1:] else date(year, 1, 1) + timedelta(rest[0] - 1))
    except (ValueError, OverflowError):
        return "-".join(parts)


def _with_clock(day: Time, columns: Sequence[Column], parts: dict[str, Column]) -> Time:
    """Add the time of day to dates, from a column of its own or from its parts."""
    others = sorted(
        (column for column in columns if column not in day.columns),
        key=lambda column: column.position != day.columns[-1].position + 1,
    )
    repeated = len(set(day.texts)) < len(day.texts)
    for column in others:
        beside, named = column is others[0], headings.TIME.fullmatch(column.name)
        sample = column.texts[0]
        written = CLOCK.match(sample) and (beside or named)
        dotted = (named or (beside and column.words)) and all(map(_DOTTED_CLOCK.fullmatch, column.texts))
        if written or (dotted and repeated):
            return Time([*day.columns, column], [f"{a} {b}" for a, b in zip(day.texts, column.cells(), strict=True)])
        if named and repeated and column.is_whole and 0 <= column.present.min() <= column.present.max() < 240_000:
            parts = {"hour": column} | parts
    if "hour" not in parts:
        return day
    used = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    hours = used[0].numbers
    if (latest := used[0].present.max()) > 24:  # as 1330 or 133000
        digits = hours if latest > 2400 else 100 * hours
        hours = digits // 10_000 + digits // 100 % 100 / 60 + digits % 100 / 3600
    seconds = np.round(3600 * hours + sum(c.numbers * size for c, size in zip(used[1:], (60, 1), strict=False)), 6)
    clocks = (f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:09.6f}" for s in seconds.tolist())
    return Time([*day.columns, *used], [f"{a} {b}" for a, b in zip(day.texts, clocks, strict=True)])


def _joined(columns: Sequence[Column]) -> Time:
    return Time(list(columns), [" ".join(row).strip() for row in zip(*(c.cells() for c in columns), strict=True)])


def _is_compact_date(column: Column) -> bool:
    named = headings.TIME.fullmatch(column.name) or column.name.upper().endswith("YYYYMMDD")
    return bool(named) and all(map(_COMPACT_DATE.fullmatch, column.texts))


def _is_day(text: str) -> bool:
    """Say whether a text is a date with no time of day."""
    timed = re.search(r":|[0-9][ T][0-9]{1,2}\.[0-9]{2}|[0-9]T[0-9]", text)
    return not timed and bool(_COMPACT_DATE.fullmatch(text) or is_date(text))


def _is_ordered(column: Column) -> bool:
    """Say whether numbers keep going one way, but for a few restarts."""
    changes = np.diff(column.present)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return max(rises, falls) > 0 and min(rises, falls) <= 0.1 * max(rises, falls)
