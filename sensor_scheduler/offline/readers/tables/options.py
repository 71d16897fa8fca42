"""What the user says about a table. Each option replaces one guess."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.status import listing

NONE = "none"


@dataclass(frozen=True)
class TableOptions:
    """Columns are picked as `pick` reads them."""

    encoding: str | None = None
    decimal: str | None = None
    time_format: str | None = None
    header: int | None = None  # the line of the names, or 0 where there is none
    time: str | None = None  # the columns that make up the time, or NONE for one row a step
    long: str | None = None  # the columns that say whose reading a row is, or NONE for a wide table
    columns: str | None = None  # the columns of readings
    missing: Sequence[float] | None = None  # the numbers that stand for no reading
    sensors: Collection[str] = ()  # columns of these names are readings, whatever they look like


def pick(text: str, names: Sequence[str], option: str) -> list[int]:
    """Return the positions that a list with commas picks: of names, of globs, or of numbers counted from 1."""
    picked: list[int] = []
    for word in [text] if text in names else map(str.strip, text.split(",")):
        found: Iterable[int] = [j for j, name in enumerate(names) if name == word]
        found = found or [j for j, name in enumerate(names) if fnmatchcase(name, word) or word == str(j + 1)]
        if not found:
            raise InputError(f"{option} {word!r} is no column; there are {listing(filter(None, names), 20)}")
        picked += found
    return list(dict.fromkeys(picked))
