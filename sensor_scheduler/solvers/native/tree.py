"""The open nodes of the branch and bound, in bounded memory."""

import heapq
import itertools
import math
import threading
from collections.abc import Iterable
from typing import NamedTuple

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import State

_HEAP_BYTES = 48 * 2**20
_NODE_OVERHEAD = 600  # bytes of Python objects around a node's arrays


class Node(NamedTuple):
    """The schedules that agree with `state`, none of which costs less than `bound`."""

    bound: float
    state: State
    start: tuple[Floats, Floats] | None = None  # the parent's relaxed schedule and prices, to resume from

    @property
    def size(self) -> int:
        """Roughly the bytes that it keeps alive."""
        return _NODE_OVERHEAD + self.state.nbytes + sum(part.nbytes for part in self.start or ())


class Frontier:
    """Hands out the node of least bound. Once the heap is full it goes depth first, so memory stays flat.

    A thread that takes a node holds it, and its bound counts, until the thread gives back what is left of it.
    """

    def __init__(self, root: Node) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._held: dict[int, float] = {}
        self._bytes = 0
        self._order = itertools.count(0, -1)  # among equal bounds the newest first, which reaches whole schedules
        self._changed = threading.Condition()
        self.closed = False
        self._add([root])

    def take(self, cutoff: float) -> Node | None:
        """Return a node below the cutoff, or None once no thread has any left."""
        with self._changed:
            while True:
                while (self._stack or self._heap) and not self.closed:
                    if self._stack:
                        node = self._stack.pop()
                    else:
                        node = heapq.heappop(self._heap)[2]
                        self._bytes -= node.size
                    if node.bound < cutoff:
                        self._held[threading.get_ident()] = node.bound
                        return node
                if self.closed or not self._held:
                    return None
                self._changed.wait()

    def give_back(self, nodes: list[Node], keep: Node | None = None) -> None:
        """Replace this thread's node with what is left of it, best first. The thread goes on holding `keep`."""
        with self._changed:
            self._add(reversed(nodes))
            if keep is None:
                self._held.pop(threading.get_ident(), None)
            else:
                self._held[threading.get_ident()] = keep.bound
            self._changed.notify_all()

    def close(self) -> None:
        """Hand out no more. What is open or held still counts in the bound."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def bound(self) -> float:
        """Return the least bound of all that is open."""
        with self._changed:
            tops = [self._heap[0][0]] if self._heap else []
            return min([*tops, *self._held.values(), *(node.bound for node in self._stack)], default=math.inf)

    def _add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if self._stack or self._bytes > _HEAP_BYTES:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (node.bound, next(self._order), node))
                self._bytes += node.size
