"""One BLAS thread. Our matrices are small, so further threads only spin and take the solver's core."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_restore = ExitStack()
_holders = 0


def limit_process() -> None:
    """For entry points, before NumPy is imported: start no BLAS threads, unless the user asked for some."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@contextmanager
def limited() -> Iterator[None]:
    """For library calls: one thread until the last of any overlapping calls ends."""
    global _holders
    with _lock:
        pools = None if _holders else thread_pools()
        if pools and any(library.num_threads != 1 for library in pools.lib_controllers):
            _restore.enter_context(pools.limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


@cache
def thread_pools() -> Any:
    """Find the loaded BLAS libraries, once. Return None without threadpoolctl, which has no rosdep key."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()
