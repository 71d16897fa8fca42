"""Unpack gzip, bzip2, xz, zstd and LZ4 in pieces, up to a limit, and as far as a damaged stream goes."""

import io
import sys
from collections import deque
from collections.abc import Iterator
from importlib import import_module
from typing import IO

from sensor_scheduler.errors import InputError

MAX_UNPACKED_BYTES = 256 * 2**20

_PIECE = 2**16
_MODULES = {
    b"\x1f\x8b\x08": "gzip",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ\0": "lzma",
    b"\x28\xb5\x2f\xfd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
    b"\x04\x22\x4d\x18": "lz4.frame",
}


class TooLargeError(InputError):
    """What is compressed is over the limit. Unlike damage, this is never read around."""

    def __init__(self, limit: int = MAX_UNPACKED_BYTES) -> None:
        super().__init__(f"it unpacks to more than the limit of {limit // 2**20:,} MiB; unpack it, or take a part")


def is_packed(start: bytes) -> bool:
    """Say whether these first bytes are those of a compressed stream."""
    return start.startswith(tuple(_MODULES))


class Unpacking:
    """The pieces of a compressed file. Once they have run out, `whole` says whether the stream ended as it should."""

    def __init__(self, file: IO[bytes], limit: int = MAX_UNPACKED_BYTES) -> None:
        self._file, self._limit = file, limit
        self.whole = False

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        start, size = self._file.read(16), 0
        self._file.seek(0)
        name = next(name for mark, name in _MODULES.items() if start.startswith(mark))
        try:
            stream = import_module(name).open(self._file, "rb")
        except ImportError:
            raise InputError(f"its compression needs the package {name}: pip install rosbags brings it") from None
        while size <= self._limit:
            try:
                piece = stream.read1(_PIECE)
            except Exception:  # each library has its own error for a stream that is cut short or damaged
                return
            if not piece:
                self.whole = True
                return
            size += len(piece)
            yield piece
        raise TooLargeError(self._limit)


def unpack(data: bytes) -> tuple[bytes, bool]:
    """Return the bytes, unpacked if they are packed, and whether that is all of them."""
    if not is_packed(data):
        return data, True
    pieces = Unpacking(io.BytesIO(data))
    if len(data) > _PIECE:  # measured first, so that a refusal takes no memory
        deque(pieces, 0)
    return b"".join(pieces), pieces.whole
