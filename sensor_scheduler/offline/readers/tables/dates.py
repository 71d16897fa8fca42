"""One date or time of day, however it is spelled."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from dateutil import parser

from sensor_scheduler.offline.readers.tables import cells

SHORT_DATE = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9:]),?(.*)")
CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[ap]m)?", re.I)
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MAX_LENGTH = 64

_TIME_OF_DAY = re.compile(
    r"(?:^|(?<=[ T]))(?P<h>[0-9]{1,2}):(?P<m>[0-9]{2})(?::(?P<s>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?![0-9:.])",
    re.I,
)
_DOTTED_CLOCK = re.compile(r"(?<=[0-9][ T])([0-9]{1,2})\.([0-9]{2})(?:\.([0-9]{2}(?:[.,][0-9]+)?))?(?![0-9.])")


def is_date(text: str) -> bool:
    """Say whether a cell is a date or a time of day, and no plain number."""
    for order in ORDERS if re.search("[0-9]", text) else ():
        with suppress(ValueError, ArithmeticError):
            parse_date(text, order).utcoffset()
            return True
    return False


def parse_date(text: str, order: str | None) -> datetime:
    """Read a date, or raise ValueError. `order` is that of day, month and year in one such as 01/02/03."""
    if len(text) > MAX_LENGTH or text.isdigit():
        raise ValueError(text)
    if text[4:5] == "-":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups())), text)
    if not (clock := _TIME_OF_DAY.search(text)):
        return _parse_day(text, order)
    # The general parser is slow, and a recording has few days: so it gets each day's midnight, once.
    hour, minute, second = int(clock["h"]), int(clock["m"]), float((clock["s"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(text)
    midnight = _parse_day(f"{text[: clock.start()]}00:00:00{text[clock.end() :]}", order)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


@lru_cache(maxsize=1024)
def _parse_day(text: str, order: str | None) -> datetime:
    if cells.is_number(text):
        raise ValueError(text)
    if short := SHORT_DATE.fullmatch(text):
        if order is None:
            raise ValueError(text)
        parts = dict(zip(order, (short[1], short[3], short[4]), strict=True))
        year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) >= 69 else 2000)
        text = f"{datetime(year, int(parts['m']), int(parts['d'])):%Y-%m-%d}{short[5]}"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    moment = parser.parse(text, default=datetime(1970, 1, 1), tzinfos=_named_zone)
    # The parser fills in what is left out, so that it would take "May" or "run 3" for a date.
    if not CLOCK.fullmatch(text) and moment != parser.parse(text, default=datetime(1972, 3, 1), tzinfos=_named_zone):
        raise ValueError(text)
    return moment


def _named_zone(name: str | None, offset: int | None) -> tzinfo | None:
    """An abbreviation such as CST has several meanings, so it is kept as a label on UTC."""
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    return timezone(timedelta(0), name) if name else None
