"""Bytes to text, for every file that people save."""

import codecs
import re

from sensor_scheduler.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 as the bytes show, or else the given encoding. Code pages are never guessed."""
    chosen = _evident_encoding(data) or encoding or "utf-8"
    try:
        return data.decode(chosen).lstrip("\ufeff")
    except LookupError:
        raise InputError(f"{source}: {chosen!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}: line {line} has the byte 0x{data[error.start]:02x}, which is not {chosen.upper()} text; "
            "save the file as UTF-8"
        ) from None


def western_text(data: bytes) -> str | None:
    """Decode as Windows-1252, if the bytes look like Western European text. The caller tells the user so."""
    # Other alphabets give runs of high bytes, and the DOS and Mac code pages keep their letters under 0xa0.
    foreign = re.search(rb"[\xc0-\xff]{3}|[\x00\x81-\x84\x86-\x90\x98-\x9f]|[\xc2\xc3][\x80-\xbf]", data)
    return None if foreign or _evident_encoding(data) else data.decode("cp1252")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, the wide encodings show in the zero bytes of a first character that is ASCII.
    zeros = tuple(byte == 0 for byte in data[:4])
    if zeros == (False, True, True, True):
        return "utf-32-le"
    if zeros == (True, True, True, False):
        return "utf-32-be"
    return {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get((zeros[0], zeros[1])) if data[1:] else None
