"""The step log: JSON Lines, one step record a line."""

import io
import os
import re
from pathlib import Path

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.text import decode

_QUEUE_LENGTH = 1_000
_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?')  # of JSON, whole or cut short


class StepLog:
    """Writes each record straight through to the system, so that a killed process loses none that it wrote.

    A failed write never raises: the record is counted as lost, `error` says why, and the next one is tried as usual.
    In the background, writing never waits either, and a file that cannot be opened is only an `error` too.
    """

    def __init__(self, path: str | Path, *, append: bool = False, background: bool = False) -> None:
        self.path = Path(path)
        self._append = append
        self._file: io.FileIO | None = None
        self._torn = False  # the file ends in the middle of a line
        self._failure: str | None = None
        self._failed = 0
        self._worker = Worker("step log", self._write, _QUEUE_LENGTH) if background else None
        if not background:
            try:
                self._open()
            except (OSError, ValueError) as error:
                raise InputError(self._describe(error)) from None

    @property
    def lost(self) -> int:
        """How many records did not reach the file."""
        return self._failed + (self._worker.dropped if self._worker else 0)

    @property
    def error(self) -> str | None:
        """Why the log is incomplete, if it is."""
        if self._failure is None and self.lost:
            return f"the log {self.path} lacks some steps: the disk was full, failing or too slow"
        return self._failure

    def write(self, record: StepRecord) -> None:
        """Add one line."""
        line = record.to_json().encode() + b"\n"
        if self._worker:
            self._worker.put(line)
        else:
            self._write(line)

    def close(self, timeout: float = 0.3) -> None:
        """Finish writing, unless the disk hangs for `timeout` seconds."""
        if (self._worker is None or self._worker.close(timeout)) and self._file:
            try:
                self._file.close()
            except OSError as error:  # a network file system may report a full disk only now
                self._failure = self._describe(error)

    def __enter__(self) -> "StepLog":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> io.FileIO:
        if self._append and self.path.is_file() and self.path.stat().st_size:
            with self.path.open("rb") as earlier:
                earlier.seek(-1, os.SEEK_END)
                self._torn = earlier.read(1) != b"\n"
        self._file = io.FileIO(self.path, "a" if self._append else "w")
        return self._file

    def _write(self, line: bytes) -> None:
        try:
            file = self._file or self._open()
            rest = b"\n" * self._torn + line
            while rest:
                count = file.write(rest)
                self._torn = not rest[:count].endswith(b"\n")
                rest = rest[count:]
            self._failure = None
        except (OSError, ValueError) as error:
            self._failed += 1
            self._failure = self._describe(error)

    def _describe(self, error: Exception) -> str:
        return f"cannot write the log {self.path}: {getattr(error, 'strerror', None) or error}"


def read_log(path: str | Path) -> list[StepRecord]:
    """Return a log's records. A line that a crash or a full disk cut short is skipped; any other fault is an error."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the log {path}: {error.strerror}") from None
    if data.startswith(b'{"'):  # as written; after a power cut, the unsaved part of a file may read as zeros
        data = data.replace(b"\0", b"")
    records = []
    for number, line in enumerate(io.StringIO(decode(data, str(path)), newline=None), 1):
        try:
            records.append(StepRecord.from_json(line))
        except InputError as error:
            if line.strip() and not _is_torn(line):
                raise InputError(f"{path}: line {number} is not a step record: {error}") from None
    if not records:
        raise InputError(f"{path} holds no step record; a log has one JSON object a line, as --log writes")
    return records


def _is_torn(line: str) -> bool:
    """Say whether a line opens an object and never closes it."""
    bare = _STRING.sub("", line).strip()
    return bare.startswith("{") and bare.count("{") > bare.count("}")
