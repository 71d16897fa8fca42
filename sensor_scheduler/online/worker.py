"""A thread that takes slow work off the caller: solves, and writes to disk."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Worker(Generic[T]):
    """Calls `handle` on each item in turn. Past `capacity` waiting items, the oldest is dropped and counted."""

    def __init__(self, name: str, handle: Callable[[T], None], capacity: int = 1) -> None:
        self.dropped = 0
        self._handle = handle
        self._waiting: deque[T] = deque(maxlen=capacity)
        self._busy = self._closed = False
        self._changed = threading.Condition()
        # A daemon, so that a hung disk or solver cannot keep the process alive.
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, item: T) -> None:
        """Queue an item, without waiting."""
        with self._changed:
            self.dropped += len(self._waiting) == self._waiting.maxlen
            self._waiting.append(item)
            self._changed.notify_all()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until every item is handled, and say whether they were."""
        with self._changed:
            return self._changed.wait_for(lambda: not (self._waiting or self._busy), timeout)

    def close(self, timeout: float) -> bool:
        """Handle what is waiting, then stop. Say whether that finished in time."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if not self._waiting:
                    return
                item, self._busy = self._waiting.popleft(), True
            self._handle(item)
            del item  # it may be large, and the next may be long in coming
