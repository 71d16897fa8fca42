"""A column of times, however it is spelled, as seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
from dateutil import parser

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import cells

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0, "excel": 86400.0}

_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uµμ]s|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "min|minutes?",
    "h": "h|hours?",
    "d": "days?",
}
_EXCEL_EPOCH = 25569  # 1970, in a spreadsheet's days
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SHORT_DATE = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9:]),?(.*)")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[ap]m)?", re.I)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MAX_LENGTH = 64


@dataclass(frozen=True)
class Spelling:
    """How one file writes its times."""

    unit: str | None = None  # of times that are numbers
    decimal: str = "."
    pattern: str | None = None  # for strptime
    order: str | None = None  # of day, month and year in a date such as 01/02/03
    zone: tzinfo = timezone.utc  # of times that name none

    def seconds(self, text: str) -> float | None:
        """Read one time, or return None."""
        if self.unit:
            value = cells.to_number(text, self.decimal)
            if value is None or np.isnan(value):
                return None
            return round((value - _EXCEL_EPOCH) * 86400, 1) if self.unit == "excel" else value * UNITS[self.unit]
        moment = self.moment(text)
        return None if moment is None else moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()

    def moment(self, text: str) -> datetime | None:
        """Read one date, keeping its zone or its lack of one."""
        try:
            moment = datetime.strptime(text, self.pattern) if self.pattern else _parse_date(text, self.order)
            moment.utcoffset()  # raises for an offset of more than a day
        except (ValueError, ArithmeticError, re.error):
            return None
        return moment

    def show(self, seconds: float) -> str:
        """Spell a time so that `bound` reads it back."""
        if self.unit:
            return f"{seconds / UNITS[self.unit] + (_EXCEL_EPOCH if self.unit == 'excel' else 0):.15g}"
        return f"{np.datetime64(round(seconds), 's')}Z"

    def bound(self, text: str, option: str) -> float:
        """Read --from or --until: spelled as in the file, or as an ISO date, or as seconds."""
        for spelling in (self, Spelling(zone=self.zone), Spelling(unit="s")):
            if (seconds := spelling.seconds(text.strip())) is not None:
                return seconds
        raise InputError(f"{option} {text!r} is not a time; spell it as the recording does, or as 2024-01-31T18:00")


def is_date(text: str) -> bool:
    """Say whether a cell is a date or a time of day, and no plain number."""
    return any(Spelling(order=order).moment(text) for order in _ORDERS)


def read_times(
    texts: Sequence[str], lines: Sequence[int], heading: str, decimal: str, given: str | None = None
) -> tuple[Floats, Spelling, list[str]]:
    """Return a column's seconds, its spelling, and notes on what was assumed. `given` is a unit or a pattern."""
    if given and given not in UNITS and "%" not in given:
        raise InputError(f"--time-format must be a pattern such as %d/%m/%Y, or one of {', '.join(UNITS)}")
    if given:
        candidates = [Spelling(unit=given, decimal=decimal) if given in UNITS else Spelling(pattern=given)]
    elif cells.is_number(texts[0]):
        candidates = [_numeric_spelling(texts, heading, decimal)]
    elif short := _SHORT_DATE.fullmatch(texts[0]):
        orders = ["dmy"] if short[2] == "." else ["dmy", "mdy", "ymd"][: 2 if len(short[4]) == 4 else 3]
        candidates = [Spelling(order=order) for order in orders]
    else:
        candidates = [Spelling()]

    readable, furthest = {}, 0
    for spelling in candidates:
        seconds = [spelling.seconds(text) for text in texts]
        if None in seconds:
            furthest = max(furthest, seconds.index(None))
        else:
            readable[spelling] = np.array(seconds, float)
    if not readable:
        like = f"in the format {given}" if given else "spelled like the others"
        raise InputError(f"line {lines[furthest]}: {texts[furthest][:_MAX_LENGTH]!r} is not a time {like}")
    spelling, notes = _choose(readable, texts[0])
    stamps = readable[spelling]
    if _CLOCK.fullmatch(texts[0]) and (jumps := np.flatnonzero(np.abs(np.diff(stamps)) > 12 * 3600)).size:
        raise InputError(f"line {lines[jumps[0] + 1]}: the times seem to pass midnight, but have no date; add one")
    if not spelling.unit:
        spelling = replace(spelling, zone=_zone(spelling, texts, lines))
    if not given and spelling.unit not in (None, "s"):
        notes.append(f"times are read as {'spreadsheet days' if spelling.unit == 'excel' else spelling.unit}")
    return stamps, spelling, notes


def _parse_date(text: str, order: str | None) -> datetime:
    if len(text) > _MAX_LENGTH or cells.is_number(text):
        raise ValueError(text)
    if short := _SHORT_DATE.fullmatch(text):
        if order is None:
            raise ValueError(text)
        parts = dict(zip(order, (short[1], short[3], short[4]), strict=True))
        year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) >= 69 else 2000)
        text = f"{datetime(year, int(parts['m']), int(parts['d'])):%Y-%m-%d}{short[5]}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    moment = parser.parse(text, default=datetime(1970, 1, 1), tzinfos=_named_zone)
    # The parser fills in what is left out, so that it would take "May" or "run 3" for a date.
    if not _CLOCK.fullmatch(text) and moment != parser.parse(text, default=datetime(1972, 3, 1), tzinfos=_named_zone):
        raise ValueError(text)
    return moment


def _named_zone(name: str | None, offset: int | None) -> tzinfo | None:
    """An abbreviation such as CST has several meanings, so it is kept as a label on UTC."""
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    return timezone(timedelta(0), name) if name else None


def _zone(spelling: Spelling, texts: Sequence[str], lines: Sequence[int]) -> tzinfo:
    """Return the first row's zone, where all rows can be compared with it."""
    zones = [moment.tzinfo for text in texts if (moment := spelling.moment(text))]
    labels = [name if zone and not (name := str(zone.tzname(None))).startswith("UTC") else bool(zone) for zone in zones]
    for label, text, line in zip(labels, texts, lines, strict=True):
        if label != labels[0]:
            raise InputError(
                f"line {line}: {text!r} and {texts[0]!r} are not known to share a time zone; "
                "give every time an offset, such as +01:00"
            )
    return zones[0] or timezone.utc


def _numeric_spelling(texts: Sequence[str], heading: str, decimal: str) -> Spelling:
    if (pattern := _COMPACT.get(len(texts[0]))) and texts[0].startswith(("19", "20")):
        compact = Spelling(pattern=pattern)
        if all(len(text) == len(texts[0]) and compact.moment(text) for text in texts):
            return compact
    words = re.findall(r"[^\W\d_]+", heading.lower())
    for unit, spellings in _UNIT_WORDS.items():
        if any(re.fullmatch(spellings, word) for word in words):
            return Spelling(unit=unit, decimal=decimal)
    first = abs(cells.to_number(texts[0], decimal) or 0.0)
    if 20_000 < first < 80_000:
        stamps = [Spelling(unit="s", decimal=decimal).seconds(text) or first for text in texts]
        if np.ptp(stamps) <= 7 * len(stamps):  # a row at least once a week
            raise InputError(
                f"the time {texts[0]} may be seconds or a spreadsheet's day number; "
                "give --time-format s or --time-format excel"
            )
    # Counted from 1970, each unit has its own range of sizes between the years 1973 and 5000.
    unit = "ns" if first > 1e17 else "us" if first > 1e14 else "ms" if first > 1e11 else "s"
    return Spelling(unit=unit, decimal=decimal)


def _choose(readable: dict[Spelling, Floats], example: str) -> tuple[Spelling, list[str]]:
    """Pick among the orders of day and month that fit every row."""
    first, stamps = next(iter(readable.items()))
    if all(np.array_equal(other, stamps) for other in readable.values()):
        return first, []
    even = [spelling for spelling, stamps in readable.items() if _is_even(stamps)]
    if len(even) == 1:
        return even[0], [f"dates are read {_ORDERS[str(even[0].order)]}, since only then are they evenly spaced"]
    raise InputError(
        f"the date {example!r} may be {' or '.join(_ORDERS[str(spelling.order)] for spelling in readable)}, and no "
        "row settles it; give its pattern, such as --time-format '%d/%m/%Y %H:%M'"
    )


def _is_even(stamps: Floats) -> bool:
    gaps = np.diff(np.unique(stamps))
    return not len(gaps) or bool(gaps.max() <= max(20 * np.median(gaps), 86400))
