"""Parse the text of a std_msgs/String; in a child process where it is large.

A thread would not do: `json.loads` and NumPy's conversion of lists keep the interpreter's lock from start to end.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.documents import errors_from, parse_text
from sensor_scheduler.text import decode

LARGE = 200_000  # bytes, which keep the lock for a few milliseconds

Schema = Callable[[Any], Any]


class Parser:
    """For one thread's use, though any may close it. The child starts with the first large document, and stays."""

    def __init__(self, schema: Schema, source: str) -> None:
        self._schema, self._source = schema, source
        self._child: subprocess.Popen[bytes] | None = None

    def parse(self, serialised: memoryview) -> Any:
        """Return what the schema makes of a serialised std_msgs/String."""
        if len(serialised) < LARGE:
            answer = _answer(serialised, self._schema, self._source)
        else:  # wrapped like this, it goes down the pipe without a copy
            answer = self._ask((pickle.PickleBuffer(serialised), self._schema, self._source))
        if isinstance(answer, InputError):
            raise answer
        return answer

    def close(self) -> None:
        """End the child."""
        child, self._child = self._child, None
        if child:
            child.kill()
            child.wait()

    def _ask(self, request: tuple[pickle.PickleBuffer, Schema, str]) -> Any:
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # the child inherits this, and so ignores Ctrl-C
            child = self._child = self._child or subprocess.Popen(
                [sys.executable, "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
            assert child.stdin and child.stdout
            pickle.dump(request, child.stdin, protocol=5)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            return InputError(f"{self._source}: the process that reads large documents failed; is memory short?")


def text_of(serialised: memoryview | bytearray) -> memoryview:
    """Return the text of a serialised std_msgs/String, without copying it."""
    # CDR: four bytes that give the byte order, the text's length with its final zero, the text, and any padding.
    length = int.from_bytes(serialised[4:8], "little" if serialised[1] & 1 else "big")
    return memoryview(serialised)[8 : 7 + length]


def _answer(serialised: memoryview | bytearray, schema: Schema, source: str) -> Any:
    try:
        document = parse_text(decode(bytes(text_of(serialised)), source), source)
        with errors_from(source):
            return schema(document)
    except InputError as error:
        return error
    except Exception as error:  # whatever comes over the network, the next document must still be read
        return InputError(f"{source}: cannot be read: {type(error).__name__}: {error}")


def _serve() -> None:
    def reply(*request: Any) -> None:
        pickle.dump(_answer(*request), sys.stdout.buffer, protocol=5)
        sys.stdout.buffer.flush()

    os.nice(10)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # This thread keeps listening, so that the child ends as soon as its parent does, however that dies.
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            threading.Thread(target=reply, args=pickle.load(sys.stdin.buffer)).start()
    os._exit(0)


if __name__ == "__main__":
    _serve()
