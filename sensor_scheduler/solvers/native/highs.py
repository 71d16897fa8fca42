"""Asking HiGHS for any binary x with H x <= b, without holding up other threads.

Before 1.15, SciPy keeps the GIL for as long as HiGHS runs, so a node's masks would wait. There, a caller that has other
threads, as its cancel event shows, is served by a child process. That runs this file as a script, which therefore
imports nothing of the package.
"""

import atexit
import math
import pickle
import select
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy

HOLDS_THE_GIL = tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 15)
_INFEASIBLE = 2
_GRACE = 1.5  # times its limit that a child is waited for
_POLL_SECONDS = 0.005


class Question(NamedTuple):
    """Is there a binary x from `lower` to `upper` with H x <= b?"""

    H: Any  # sparse
    b: Any
    lower: Any
    upper: Any
    seconds: float


class Answer(NamedTuple):
    """Neither is set where time ran out."""

    x: Any = None
    infeasible: bool = False


def ask(question: Question, cancel: threading.Event | None) -> Answer:
    """Return HiGHS's answer, in about the question's seconds at most."""
    if HOLDS_THE_GIL and cancel is not None:
        with suppress(OSError, EOFError, pickle.PickleError):  # with no child, a late mask is still worse than none
            return _CHILD.ask(question, cancel)
        return Answer()
    return _answer(question)


def _answer(question: Question) -> Answer:
    """Presolve has called feasible programs infeasible, so its word is confirmed without it."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    deadline, width = time.monotonic() + question.seconds, question.H.shape[1]
    scale = 1 / np.maximum(abs(question.H).max(axis=1).toarray().ravel(), 1e-300)
    H = question.H.multiply(scale[:, None]).tocsc()
    H.indices, H.indptr = H.indices.astype(np.int32), H.indptr.astype(np.int32)  # older SciPy takes no others
    rows = LinearConstraint(H, ub=np.clip(question.b * scale, -width - 1, width + 1))
    for presolve in (True, False):
        limit = {"time_limit": max(deadline - time.monotonic(), 1e-3)} if deadline < math.inf else {}
        bounds, options = Bounds(question.lower, question.upper), {"presolve": presolve, **limit}
        result = milp(np.zeros(width), integrality=1, bounds=bounds, constraints=rows, options=options)
        if result.status != _INFEASIBLE:
            return Answer(result.x)
    return Answer(infeasible=True)


class _Child:
    """Started on first use and kept, since it takes longer to start than most steps allow. It ends with its input."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._busy = False  # it owes a reply: to say that it has started, or to a question that was given up
        atexit.register(self.stop)

    def ask(self, question: Question, cancel: threading.Event) -> Answer:
        deadline = time.monotonic() + _GRACE * question.seconds
        if not self._lock.acquire(timeout=question.seconds):
            return Answer()
        try:
            if self._process is None:
                command = [sys.executable, "-c", _SERVE, __file__, *sys.path]
                # In a session of its own, so that Ctrl-C is the parent's to deal with.
                pipe = subprocess.PIPE
                self._process, self._busy = (
                    subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True),
                    True,
                )
            if self._busy and self._reply(deadline, cancel) is None:
                return Answer()
            assert self._process.stdin
            pickle.dump(tuple(question), self._process.stdin)
            self._process.stdin.flush()
            self._busy = True
            return self._reply(deadline, cancel) or Answer()
        except BaseException:
            self.stop()
            raise
        finally:
            self._lock.release()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()

    def _reply(self, deadline: float, cancel: threading.Event) -> Answer | None:
        assert self._process and self._process.stdout
        while not select.select([self._process.stdout], [], [], _POLL_SECONDS)[0]:
            if cancel.is_set() or time.monotonic() > deadline:
                return None
        self._busy = False
        return Answer(*pickle.load(self._process.stdout))


def _serve() -> None:
    """HiGHS may print, so replies get the only copy of the pipe."""
    import os

    import scipy.optimize  # noqa: F401  # before saying that it has started

    with open(os.dup(1), "wb") as replies, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)
        answer = Answer()
        while True:
            pickle.dump(tuple(answer), replies)
            replies.flush()
            answer = _answer(Question(*pickle.load(sys.stdin.buffer)))


_SERVE = "import runpy, sys; _, file, *sys.path = sys.argv; runpy.run_path(file, run_name='__main__')"
_CHILD = _Child()

if __name__ == "__main__":
    _serve()
