"""Match names or globs against a model's names, without reading all of them for each pattern."""

import re
from bisect import bisect_left
from fnmatch import fnmatchcase
from functools import lru_cache
from unicodedata import normalize


class _Index:
    """Names in sorted order, so that those that begin as a glob does lie together."""

    def __init__(self, names: tuple[str, ...]) -> None:
        # Editors differ in how they store an accent.
        self._sorted = sorted((normalize("NFC", name), i) for i, name in enumerate(names))
        self._found: dict[str, tuple[int, ...]] = {}

    def find(self, pattern: str) -> tuple[int, ...]:
        if pattern not in self._found:
            glob = normalize("NFC", pattern)
            prefix = re.split(r"[*?[]", glob, maxsplit=1)[0]
            near = self._sorted[
                bisect_left(self._sorted, (prefix,)) : bisect_left(self._sorted, (prefix + "\U0010ffff",))
            ]
            # An exact name is never read as a glob, so `cell[1]` does not also match `cell1`.
            exact = [i for name, i in near if name == glob != "*"]
            begun = glob == prefix + "*"  # the usual glob, which need not be compiled
            self._found[pattern] = tuple(sorted(exact or (i for name, i in near if begun or fnmatchcase(name, glob))))
        return self._found[pattern]


_index = lru_cache(maxsize=8)(_Index)


def matching(patterns: tuple[str, ...], names: tuple[str, ...]) -> tuple[int, ...]:
    """Return the places of the names that any pattern matches, in order."""
    index = _index(names)
    if len(patterns) == 1:
        return index.find(patterns[0])
    return tuple(sorted({i for pattern in patterns for i in index.find(pattern)}))
