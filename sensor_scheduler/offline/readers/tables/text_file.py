"""A file to the rows of its text: its compression, encoding and delimiter."""

import csv
import io
import re
import unicodedata
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.compression import unpack
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.text import decode, western_text

_DELIMITERS = "\t;|,"  # the comma comes last, since it may be a decimal mark
_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a"
_EXPORT = "export its table as CSV"
_OTHER_FORMATS = {
    rb"PAR1": "a Parquet file; write it as CSV, as pandas' read_parquet and to_csv do",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {_EXPORT}",
    rb"ULog\x01\x12\x35": "a PX4 ULog file; pyulog's ulog2csv writes each of its topics as CSV",
    rb"\xa3\x95\x80": "an ArduPilot log; mavlogdump.py --format csv writes one kind of its messages as CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB .mat file; write it as CSV, as writetable does",
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy": "a NumPy .npy or .npz file; write it as CSV, as savetxt does",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0|7z\xbc\xaf|.{257}ustar[\0 ]": "a workbook or an archive; export or unpack it as CSV",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file; write it as CSV, as write.csv does",
    rb"\x80[\x02-\x05]": f"a Python pickle; {_EXPORT}",
    rb'"TOB[123]"': "a Campbell binary table; convert it to TOA5, as CardConvert does",
    rb"HOBO.{0,40}[\0\x88]": "a HOBO logger's own file; export it from HOBOware as CSV",
    rb"\x89MCAP0|#ROSBAG V": "a bag; give it the ending .mcap or .bag",
    rb"SQLite format 3\0": f"an SQLite database; give a bag the ending .db3, or else {_EXPORT}",
    rb'\s*(\[\s*)*\{\s*"': f"JSON; {_EXPORT}",
    rb"header: *\r?\n +(stamp|seq):": "the YAML of `topic echo`; add --csv, or in ROS 1 -p",
}


class Row(NamedTuple):
    """One line's cells, trimmed, without the empty ones at its end."""

    line: int
    cells: list[str]
    width: int  # with the empty ones

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_text(path: str | Path, encoding: str | None) -> tuple[str, list[str]]:
    """Return a file's text, and notes. Numbers are the same in all code pages, so Western European names pass."""
    with errors_from(path):
        try:
            data, whole = unpack(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
        for mark, kind in _OTHER_FORMATS.items():
            if re.match(mark, data[:512], re.DOTALL):
                raise InputError(f"this is {kind}")
        if not whole and not (data := data[: data.rfind(b"\n") + 1]):
            raise InputError("it is compressed, and is cut short or damaged before its first line ends")
    notes = [] if whole else ["the compressed file is cut short or damaged, and is read up to its last whole line"]
    try:
        text = decode(data, str(path), encoding)
    except InputError as error:
        if encoding:
            raise
        if not (text := western_text(data) or ""):
            raise InputError(f"{error}, or name its code page with --encoding") from None
        notes.append("the text is not UTF-8 and is read as Windows-1252; --encoding names another")
    return unicodedata.normalize("NFC", text.rstrip("\0")), notes  # a logger that loses power leaves zeros at the end


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the delimiter."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} has a zero byte, so this is not a text file, or it is damaged")
    delimiter = _delimiter(text)
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for raw in reader:
            trimmed = [cell.strip(_PADDING) for cell in raw]
            while trimmed and not trimmed[-1]:
                trimmed.pop()
            if trimmed and not (line == 1 and trimmed[0].startswith("sep=")):
                rows.append(Row(line, trimmed, len(raw)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into cells, perhaps for an unclosed quote: {error}") from None
    return rows, delimiter


def has_digit(text: str) -> bool:
    return re.search("[0-9]", text) is not None


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=([\t;|,])', text):
        return declared[1]
    last = reversed(text.rstrip(f'{_DELIMITERS} "\r\n')[-200_000:].splitlines())
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(filter(has_digit, last), 50)]
    if len(lines) > 1:
        lines = lines[1:]  # the last has lost the delimiters at its end
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), " ")
