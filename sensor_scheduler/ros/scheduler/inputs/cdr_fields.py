"""Read a few fields of a serialised message in place. rclpy builds every nested object, at twenty times the cost."""

import re
import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message

from sensor_scheduler.errors import InputError
from sensor_scheduler.ros.message_types import message_type

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_START = len(_LITTLE_ENDIAN_CDR)  # from which each number is aligned to its own size
_MAX_ITEMS = 16  # in a list of texts or messages; rclpy is quicker with more
_CODES = {"boolean": "?", "float": "f", "double": "d"} | dict(
    zip((f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")), "bBhHiIqQ", strict=True)
)
_LIST = re.compile(r"sequence<(?P<listed>[^,]+)(, \d+)?>|(?P<fixed>.+)\[(?P<length>\d+)\]")

_Field = Callable[[bytes], Any]


class _UnusualError(Exception):
    """The message is one for rclpy: cut short, in another encoding, or with a rare type of field."""


class _Shape(NamedTuple):
    """Where the fields lie in every message whose texts and lists have certain lengths."""

    size: int
    marks: list[tuple[bytes, int]]  # the encoding and each length, and where they stand
    view: _Field

    def fits(self, serialised: bytes) -> bool:
        return len(serialised) == self.size and all(serialised.startswith(*mark) for mark in self.marks)


class CdrReader:
    """Turns one topic's serialised messages into objects that have the same fields, to be read and not kept."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._shape: _Shape | None = None
        self._unusual_size = -1

    def __call__(self, serialised: bytes) -> Any:
        """Return the message, or raise as rclpy does where it is not a valid one."""
        if self._shape and self._shape.fits(serialised):
            return self._shape.view(serialised)
        if len(serialised) != self._unusual_size:
            try:
                walk = _Walk(serialised)
                self._shape = _Shape(len(serialised), walk.marks, walk.message(self._kind))
                return self._shape.view(serialised)
            except (_UnusualError, InputError):
                self._unusual_size = len(serialised)
        return deserialize_message(serialised, self._kind)


class _Walk:
    """One pass over a message, which returns a function to read each field."""

    def __init__(self, serialised: bytes) -> None:
        if not serialised.startswith(_LITTLE_ENDIAN_CDR):
            raise _UnusualError
        self.marks = [(_LITTLE_ENDIAN_CDR, 0)]
        self._serialised, self._at = serialised, _START

    def message(self, kind: Any) -> _Field:
        fields = {name: self._field(declared) for name, declared in kind.get_fields_and_field_types().items()}
        if not fields:  # it has a byte all the same
            self._take(1)
        return partial(_view_class(kind), fields)

    def _field(self, declared: str) -> _Field:
        if match := _LIST.fullmatch(declared):
            count = int(match["length"]) if match["fixed"] else self._length()
            return self._list(match["fixed"] or match["listed"], count)
        if declared in _CODES:
            number = struct.Struct("<" + _CODES[declared])
            at = self._take(number.size)
            return lambda data: number.unpack_from(data, at)[0]
        if declared.startswith("string"):
            length = self._length()
            at = self._take(1, length)
            return lambda data: data[at : at + length].removesuffix(b"\0").decode(errors="replace")
        if "/" not in declared:
            raise _UnusualError
        return self.message(message_type(declared))

    def _list(self, declared: str, count: int) -> _Field:
        if declared in _CODES:
            number = np.dtype("<" + _CODES[declared])
            at = self._take(number.itemsize, count) if count else 0  # an empty list is not aligned
            return lambda data: np.frombuffer(data, number, count, at)
        if count > _MAX_ITEMS:
            raise _UnusualError
        items = [self._field(declared) for _ in range(count)]
        return lambda data: [item(data) for item in items]

    def _length(self) -> int:
        at = self._take(4)
        self.marks.append((self._serialised[at : at + 4], at))
        return int.from_bytes(self.marks[-1][0], "little")

    def _take(self, size: int, count: int = 1) -> int:
        at = self._at + (_START - self._at) % size
        self._at = at + size * count
        if self._at > len(self._serialised):
            raise _UnusualError
        return at


class _View:
    def __init__(self, fields: dict[str, _Field], serialised: bytes) -> None:
        self._fields, self._serialised = fields, serialised


@cache
def _view_class(kind: Any) -> type[_View]:
    members: dict[str, Any] = {
        name: property(lambda view, name=name: view._fields[name](view._serialised))  # type: ignore[misc]
        for name in kind.get_fields_and_field_types()
    }
    return type(kind.__name__, (_View,), members | {"get_fields_and_field_types": kind.get_fields_and_field_types})


Skimmer = CdrReader
