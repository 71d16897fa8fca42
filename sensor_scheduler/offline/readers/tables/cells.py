"""The numbers in a table's cells, with decimal points or decimal commas."""

import math
import re
from collections.abc import Iterable

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE

_ABSENT = re.compile(
    r"|[-–—?.]+|#?n/?a|n\.a\.|#[a-z/0]+[!?]|[-+]?(\.?nan|\.?inf|infinity|∞)|null|none|nil|missing|nat|<na>|\\n", re.I
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}) | {
    wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)
}
_SIMPLE = re.compile(r"-?[0-9]{1,50}(\.[0-9]*)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1.234: a thousand and more, or one and a bit


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{thousands} '][0-9]{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    return _SIMPLE.fullmatch(cell) is not None or any(
        pattern.fullmatch(cell.translate(_PLAIN)) for pattern in _NUMBER.values()
    )


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's number, NaN for no reading, or None for other text."""
    if decimal == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    plain = cell.translate(_PLAIN)
    if not _NUMBER[decimal].fullmatch(plain):
        return math.nan if _ABSENT.fullmatch(cell) else None
    value = float(re.sub(r"[ ',]" if decimal == "." else r"[ '.]", "", plain).replace(",", "."))
    return value if abs(value) <= MAX_MAGNITUDE else math.nan


def decimal_mark(cells: Iterable[str], delimiter: str, *, grouped: bool = True) -> str:
    """Find the decimal mark from the first cell that can be read in only one way. Thousands may be `grouped`."""
    doubtful = None
    for cell in cells:
        if cell.isdigit():
            continue
        plain = cell.translate(_PLAIN)
        if _EITHER.fullmatch(plain):
            if not grouped:
                return plain[-4]
            # Only spreadsheets that write decimal commas use a point for thousands, and they divide with semicolons.
            doubtful = doubtful or (cell if "," in cell or delimiter == ";" else None)
        elif len(marks := [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(plain)]) == 1:
            return marks[0]
    if doubtful:
        raise InputError(
            f"{doubtful!r} may have a decimal mark or a thousands mark, and no other cell settles it; "
            "give --decimal . or --decimal ,"
        )
    return "."
