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
_NODE_OVERHEAD = 1000  # bytes of Python objects around a node's arrays


class Node(NamedTuple):
    """The schedules that agree with `state`, none of which costs less than `bound`.

    A node carries its later siblings, as their ascending bounds and their states. Most are never reached, and as
    objects they would be enough to make the garbage collector hold up other threads.
    """

    bound: float
    state: State
    start: tuple[Floats, Floats] | None = None  # the parent's relaxed schedule and prices, to resume from
    siblings: tuple[Floats, State] | None = None

    @staticmethod
    def chain(bounds: Floats, states: State) -> list["Node"]:
        """Return the first of some siblings, carrying the rest; or nothing, where there are none."""
        return [Node(float(bounds[0]), states[0], None, (bounds[1:], states[1:]))] if len(bounds) else []

    @property
    def size(self) -> int:
        """Roughly the bytes that it keeps alive."""
        arrays = (self.state, *(self.start or ()), *(self.siblings or ())[:1])
        return _NODE_OVERHEAD + sum(getattr(array.base, "nbytes", array.nbytes) for array in arrays)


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
                        return self._hold(node)
                if self.closed or not self._held:
                    return None
                self._changed.wait()

    def give_back(self, nodes: list[Node], cutoff: float) -> Node | None:
        """Replace this thread's node with what is left of it, best first. Return the best, if it is worth following."""
        with self._changed:
            del self._held[threading.get_ident()]
            self._changed.notify_all()
            follow = nodes and nodes[0].bound < cutoff
            self._add(reversed(nodes[1:] if follow else nodes))
            return self._hold(nodes[0]) if follow else None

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

    def _hold(self, node: Node) -> Node:
        self._held[threading.get_ident()] = node.bound
        if node.siblings:
            self._add(Node.chain(*node.siblings))
        return node._replace(siblings=None)

    def _add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if self._stack or self._bytes > _HEAP_BYTES:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (node.bound, next(self._order), node))
                self._bytes += node.size
