"""Read a few fields of a serialised message in place. rclpy builds every nested object, at twenty times the cost."""

import re
import struct
from collections.abc import Callable
from functools import cache
from itertools import starmap
from typing import Any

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

_Field = Callable[[], Any]


class _UnusualError(Exception):
    """The message is one for rclpy: cut short, in another encoding, or with a rare type of field."""


class CdrReader:
    """Turns one topic's serialised messages into objects that have the same fields, good until the next call."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._layout: _Layout | None = None
        self._unusual_size = -1

    def __call__(self, serialised: bytes) -> Any:
        """Return the message, or raise as rclpy does where it is not a valid one."""
        if self._layout and self._layout.take(serialised):
            return self._layout.view
        if len(serialised) != self._unusual_size:
            try:
                self._layout = _Layout(serialised, self._kind)
                return self._layout.view
            except (_UnusualError, InputError):
                self._unusual_size = len(serialised)
        return deserialize_message(serialised, self._kind)


class _Layout:
    """Where the fields lie in one message, and so in every other whose texts and lists have the same lengths."""

    def __init__(self, serialised: bytes, kind: Any) -> None:
        if not serialised.startswith(_LITTLE_ENDIAN_CDR):
            raise _UnusualError
        self._marks = [(_LITTLE_ENDIAN_CDR, 0)]  # the encoding and each length, and where they stand
        self._serialised, self._at = serialised, _START
        self.view = self._message(kind)

    def take(self, serialised: bytes) -> bool:
        """Have the view show another message, if that fits."""
        fits = len(serialised) == len(self._serialised) and all(starmap(serialised.startswith, self._marks))
        if fits:
            self._serialised = serialised
        return fits

    def _message(self, kind: Any) -> Any:
        view, fields = _view_class(kind)(), kind.get_fields_and_field_types()
        view._readers = {name: self._field(declared) for name, declared in fields.items()}
        vars(view).update({name: view._readers[name]() for name in fields if _is_message(fields[name])})
        if not fields:  # it has a byte all the same
            self._skip(1)
        return view

    def _field(self, declared: str) -> _Field:
        if _is_message(declared):
            view = self._message(message_type(declared))
            return lambda: view
        if match := _LIST.fullmatch(declared):
            count = int(match["length"]) if match["fixed"] else self._length()
            return self._list(match["fixed"] or match["listed"], count)
        if declared in _CODES:
            number = struct.Struct("<" + _CODES[declared])
            at = self._skip(number.size)
            return lambda: number.unpack_from(self._serialised, at)[0]
        if not declared.startswith("string"):
            raise _UnusualError
        length = self._length()
        at = self._skip(1, length)
        return lambda: self._serialised[at : at + length].removesuffix(b"\0").decode(errors="replace")

    def _list(self, declared: str, count: int) -> _Field:
        if declared in _CODES:
            number = np.dtype("<" + _CODES[declared])
            at = self._skip(number.itemsize, count) if count else 0  # an empty list is not aligned
            return lambda: np.frombuffer(self._serialised, number, count, at)
        if count > _MAX_ITEMS:
            raise _UnusualError
        items = [self._field(declared) for _ in range(count)]
        return lambda: [item() for item in items]

    def _length(self) -> int:
        at = self._skip(4)
        self._marks.append((self._serialised[at : at + 4], at))
        return int.from_bytes(self._marks[-1][0], "little")

    def _skip(self, size: int, count: int = 1) -> int:
        at = self._at + (_START - self._at) % size
        self._at = at + size * count
        if self._at > len(self._serialised):
            raise _UnusualError
        return at


def _is_message(declared: str) -> bool:
    return "/" in declared and not _LIST.fullmatch(declared)


@cache
def _view_class(kind: Any) -> type:
    """Return a class that reads numbers, texts and lists when asked. Inner messages are plain attributes."""
    members: dict[str, Any] = {
        name: property(lambda view, name=name: view._readers[name]())  # type: ignore[misc]
        for name, declared in kind.get_fields_and_field_types().items()
        if not _is_message(declared)
    }
    return type(kind.__name__, (), members | {"get_fields_and_field_types": kind.get_fields_and_field_types})
