"""A table's columns, with the numbers that they hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.offline.readers.tables import cells
from sensor_scheduler.offline.readers.tables.dates import is_date
from sensor_scheduler.offline.readers.tables.layout import Table


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as its distinct texts and each row's place among them."""

    position: int
    name: str
    texts: list[str]
    codes: Indices
    numbers: Floats  # for each row; NaN where it has none
    words: list[str]  # the texts that are neither a number nor a usual way to write that there is none

    @property
    def label(self) -> str:
        return self.name or f"column {self.position + 1}"

    @cached_property
    def present(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @cached_property
    def is_whole(self) -> bool:
        return bool(len(self.present)) and bool((self.present % 1 == 0).all())

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or times of day. A few rows are enough to tell."""
        samples = [self.words[len(self.words) * quarter // 4] for quarter in (0, 2, 3) if self.words]
        return len(self.words) > len(self.texts) / 2 and any(map(is_date, samples))

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]


def read_columns(table: Table, decimal: str) -> list[Column]:
    """Read every cell that is a number."""
    columns = []
    for position, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        places = {text: place for place, text in enumerate(dict.fromkeys(column))}
        numbers = [cells.to_number(text, decimal) for text in places]
        codes = np.fromiter(map(places.__getitem__, column), np.intp, len(column))
        words = [text for text, number in zip(places, numbers, strict=True) if number is None]
        columns.append(Column(position, name, list(places), codes, np.array(numbers, float)[codes], words))
    return columns
