"""A column of times, however it is spelled, as seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone, tzinfo
from itertools import takewhile

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.tables import cells
from sensor_scheduler.offline.readers.tables.dates import CLOCK, MAX_LENGTH, ORDERS, SHORT_DATE, parse_date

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
_EPOCH_SECONDS = (6.3e8, 4.1e9)  # the years 1990 to 2100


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
            moment = datetime.strptime(text, self.pattern) if self.pattern else parse_date(text, self.order)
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


def read_times(
    texts: Sequence[str],
    lines: Sequence[int],
    heading: str,
    decimal: str,
    given: str | None = None,
    likely: str | None = None,
) -> tuple[Floats, Spelling, list[str]]:
    """Return a column's seconds, its spelling, and notes on what was assumed.

    `given` is the user's unit or pattern. `likely` is the unit to take where the numbers leave a doubt.
    """
    if given and given not in UNITS and "%" not in given:
        raise InputError(f"--time-format must be a pattern such as %d/%m/%Y, or one of {', '.join(UNITS)}")
    if given:
        candidates = [Spelling(unit=given, decimal=decimal) if given in UNITS else Spelling(pattern=given)]
    elif cells.is_number(texts[0]):
        candidates = [_numeric_spelling(texts, heading, decimal)]
    elif short := SHORT_DATE.fullmatch(texts[0]):
        candidates = [Spelling(order=order) for order in [*ORDERS][: 2 if len(short[4]) == 4 else 3]]
    else:
        candidates = [Spelling()]

    readable, furthest = {}, 0
    for spelling in candidates:
        seconds = list(takewhile(lambda value: value is not None, map(spelling.seconds, texts)))
        if len(seconds) < len(texts):
            furthest = max(furthest, len(seconds))
        else:
            readable[spelling] = np.array(seconds, float)
    if not readable:
        like = f"in the format {given}" if given else "spelled like the others; --time-format gives a pattern"
        raise InputError(f"line {lines[furthest]}: {texts[furthest][:MAX_LENGTH]!r} is not a time {like}")
    spelling, notes = _choose(readable, texts[0])
    stamps = readable[spelling]
    if CLOCK.fullmatch(texts[0]) and (jumps := np.flatnonzero(np.abs(np.diff(stamps)) > 12 * 3600)).size:
        raise InputError(f"line {lines[jumps[0] + 1]}: the times seem to pass midnight, but have no date; add one")
    if not spelling.unit:
        spelling = replace(spelling, zone=_zone(spelling, texts, lines))
    if not given and spelling.unit and not named_unit(heading):
        doubt, grave = _doubt(stamps, spelling.unit, texts[0])
        if doubt and likely:
            return *read_times(texts, lines, likely, decimal)[:2], [
                f"times are read as {likely}, as PX4 writes them; see --time-format"
            ]
        if grave:
            raise InputError(doubt)
        if doubt or spelling.unit != "s":
            notes.append(doubt or f"times are read as {spelling.unit}")
    return stamps, spelling, notes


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
    if unit := named_unit(heading):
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


def named_unit(heading: str) -> str | None:
    """Return the unit of time that a heading names, as `time (ms)` and `TimeUS` do."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())
    return next((unit for unit, known in _UNIT_WORDS.items() if any(re.fullmatch(known, word) for word in words)), None)


def _doubt(stamps: Floats, unit: str, example: str) -> tuple[str, bool]:
    """Say what speaks against a unit, and whether that is enough to refuse it.

    Whole numbers may count from a device's start, in any unit. Their spacing is the only clue.
    """
    gaps = np.diff(np.unique(stamps))
    step = float(np.median(gaps)) if len(gaps) and example.isdigit() else 0.0
    dated = _EPOCH_SECONDS[0] < stamps.min() < _EPOCH_SECONDS[1]
    if step < (1000 if dated else 10) or (step % 60 == 0 and (86400 % step == 0 or step % 3600 == 0)):
        return "", False
    doubt = (
        f"read as {unit}, times such as {example} are {step:,.0f} s apart, but they may count a smaller unit from a "
        "device's start; give --time-format s, ms, us or ns"
    )
    return doubt, step >= 1000 and not dated


def _choose(readable: dict[Spelling, Floats], example: str) -> tuple[Spelling, list[str]]:
    """Pick among the orders of day and month that fit every row."""
    first, stamps = next(iter(readable.items()))
    if all(np.array_equal(other, stamps) for other in readable.values()):
        return first, []
    even = [spelling for spelling, stamps in readable.items() if _is_even(stamps)]
    # Dates with points have the day first, unless the rows show otherwise.
    if first.order == "dmy" and re.match(r"[0-9]+\.", example) and (first in even or len(even) != 1):
        return first, []
    if len(even) == 1:
        return even[0], [f"dates are read {ORDERS[str(even[0].order)]}, since only then are they evenly spaced"]
    raise InputError(
        f"the date {example!r} may be {' or '.join(ORDERS[str(spelling.order)] for spelling in readable)}, and no "
        "row settles it; give its pattern, such as --time-format '%d/%m/%Y %H:%M'"
    )


def _is_even(stamps: Floats) -> bool:
    gaps = np.diff(np.unique(stamps))
    return not len(gaps) or bool(gaps.max() <= max(20 * np.median(gaps), 86400))
