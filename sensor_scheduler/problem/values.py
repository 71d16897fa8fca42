"""The scalars, lists and mappings of a document. Each reader takes a value and `where`, its key for errors."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH

FORMAT = 1

_NULLS = ("", "~", "null", "Null", "NULL")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def show(value: Any) -> str:
    """Quote a value in an error, cut short."""
    try:
        text = reprlib.repr(value.tolist() if isinstance(value, np.generic) else value)
    except ValueError:  # an integer too long to print
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: str, known: Collection[str]) -> str:
    """Say which known word was probably meant, or else list them."""
    folded = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(word.lower()[:MAX_NAME_LENGTH], folded, n=1)
    if nearest:
        return f"did you mean {folded[nearest[0]]!r}?"
    return "expected one of " + ", ".join(list(known)[:20]) + (", ..." if len(known) > 20 else "")


def mapping(value: Any, where: str, known: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """Read a mapping of known keys, leaving out those that are null. A known `format` key is checked."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a mapping of keys to values, not {show(value)}")
    # A sensor may be called `null`: names stay as typed.
    given = {key: item for key, item in value.items() if not _is_null(item) or (key == "name" and item)}
    if "format" in known and (version := integer(given.pop("format", FORMAT), f"{where}.format", 1)) > FORMAT:
        raise InputError(f"{where}.format is {version}, but this release reads up to format {FORMAT}; upgrade it")
    for key in value:
        if key not in known:
            raise InputError(f"{where} has the unknown key {show(key)}; {suggestion(str(key), known)}")
    for key in required:
        if key not in given:
            raise InputError(f"{where}.{key} is missing")
    return given


def sequence(value: Any, where: str) -> list[Any]:
    """Read a list."""
    if isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0):
        return list(value)
    raise InputError(f"{where} must be a list, not {show(value)}")


def number(value: Any, where: str, minimum: float = -math.inf) -> float:
    """Read a finite number, also from text."""
    if type(value) in (float, int) and max(minimum, -MAX_MAGNITUDE) <= value <= MAX_MAGNITUDE:  # as nearly all are
        return float(value)
    try:
        if isinstance(value, (bool, np.bool_)) or np.ndim(value) != 0:
            raise TypeError
        result = float(value)
    except OverflowError:
        result = math.inf
    except (TypeError, ValueError):
        raise InputError(f"{where} must be a number, not {show(value)}") from None
    if not abs(result) <= MAX_MAGNITUDE:
        raise InputError(f"{where} must be finite and within ±{MAX_MAGNITUDE:g}, not {show(value)}")
    if result < minimum:
        raise InputError(f"{where} must be at least {minimum:g}, not {result:g}")
    return result


def positive(value: Any, where: str) -> float:
    """Read a number above zero."""
    result = number(value, where)
    if result <= 0:
        raise InputError(f"{where} must be above 0, not {result:g}")
    return result


def integer(value: Any, where: str, minimum: int = 0, limit: int = 10**15) -> int:
    """Read a whole number, from `minimum` to `limit`."""
    result = number(value, where, minimum)
    if not result.is_integer():
        raise InputError(f"{where} must be a whole number, not {result:g}")
    if result > limit:
        raise InputError(f"{where} is {result:,.0f}, over the limit of {limit:,}")
    return int(result)


def flag(value: Any, where: str) -> bool:
    """Read true or false."""
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, str) and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    raise InputError(f"{where} must be true or false, not {show(value)}")


def name(value: Any, where: str) -> str:
    """Read one line of text. A whole number counts, since stations are often numbered."""
    if not isinstance(value, (str, bool)) and isinstance(value, numbers.Integral):
        value = str(integer(value, where, -(10**15)))
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{where} must be text, not {show(value)}")
    if len(value) > MAX_NAME_LENGTH:
        raise InputError(f"{where} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if not value.isprintable() and any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in value):
        raise InputError(f"{where} has a control character: {show(value)}")
    return str(value)


def names(value: Any, where: str) -> tuple[str, ...]:
    """Read a list of names, or one alone."""
    if not isinstance(value, (list, tuple, np.ndarray)):
        return (name(value, where),)
    return tuple(name(item, f"{where}[{i}]") for i, item in enumerate(sequence(value, where)))


def require_distinct(items: Collection[str], where: str) -> None:
    """Refuse a name that is used twice."""
    first: dict[str, int] = {}
    for i, item in enumerate(items):
        if first.setdefault(item, i) != i:
            raise InputError(f"{where}[{i}] repeats the name {item!r} of {where}[{first[item]}]")


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in _NULLS)
