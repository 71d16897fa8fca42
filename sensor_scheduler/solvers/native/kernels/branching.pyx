"""Bounding one node and splitting it: what the stagewise and the convex search have in common."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.domain cimport FREE, OFF, ON
from sensor_scheduler.solvers.native.kernels.frontier cimport new_node

NODE_PASSES = 4.0  # about what one more node takes, in passes of the filter

cdef double PRUNABLE_GAP = 0.025


cdef class Brancher:
    """One thread's way down the tree. `effort` is about the seconds that it has taken, but from counts alone."""

    def __init__(self, Workspace work, Enumeration enumeration):
        self.memory, self.work, self.enumeration, self.children = Memory(), work, enumeration, Heap()
        self.free, self.longest = self.memory.indices(work.size), 0.5
        self.node_seconds = NODE_PASSES * (work.recursion.pass_seconds + 2e-6)

    def __dealloc__(self):
        free(self.node)

    def plant(self, Frontier frontier, double bound):
        """Open the domain as the root, from where this brancher's relaxation stands."""
        self.add_child(bound, 0, True)
        frontier.add(<Node*>self.children.pop().value)

    def explore(self, Frontier frontier, index thread, double effort):
        """Take the node of least bound and follow its best children down, for some more effort or until time is up.

        Return False where there was no node to take.
        """
        cdef index before = self.expanded
        effort += self.effort
        with nogil:
            while self.effort < effort and not self.work.clock.over():
                if not self.node:
                    self.node = frontier.take(thread, self.work.incumbent.cutoff)
                    if not self.node:
                        break
                self.expanded, self.effort = self.expanded + 1, self.effort + self.work.recursion.pass_seconds + 2e-6
                if self.work.domain.start_from(self.node.state) and self.settle():
                    self.branch()
                self.hand_over(frontier, thread)
        return self.expanded > before

    cdef int branch(self) except -1 nogil:
        """Add children that keep a best schedule of the node, which the domain holds, if it is below the cutoff."""
        with gil:
            raise NotImplementedError

    cdef void write_start(self, float* start) noexcept nogil:
        """Write the `start_size` numbers that a child resumes from."""

    cdef int hand_over(self, Frontier frontier, index thread) except -1 nogil:
        """Replace the node with its best child, if that is worth following, and give the frontier the others."""
        cdef Node* child
        free(self.node)
        self.node = NULL
        while self.children.size:  # the worst first
            child = <Node*>self.children.pop().value
            if not child.bound < self.work.incumbent.cutoff:
                free(child)
            elif self.children.size:
                frontier.add(child)
            else:
                self.node = child
        frontier.hold(thread, self.node.bound if self.node else INFINITY)
        return 0

    cdef int settle(self) except -1 nogil:
        """Switch on what costs nothing, and list the items still free. With none, offer the schedule and say False."""
        self.work.domain.switch_on_spare()
        self.count = self.work.domain.list_free(self.free)
        if not self.count:
            self.work.submit(self.work.domain.value)
        return self.count > 0

    cdef Node* add_child(self, double bound, double rank, bint resumed) except NULL nogil:
        """Return a new child in the domain's state. The child of least rank is followed."""
        cdef Node* child = new_node(bound, self.work.size, self.start_size if resumed else 0)
        memcpy(child.state, self.work.domain.value, self.work.size)
        if child.start:
            self.write_start(child.start)
        self.children.push(-rank, -self.children.size, <index>child)
        return child

    cdef double worth_enumerating(self) except -1 nogil:
        """Return how long an enumeration may take. The further from the cutoff, the less branching prunes."""
        cdef double cutoff = self.work.incumbent.cutoff
        cdef double gap = (1 - self.node.bound / cutoff if cutoff > 0 else 0) / PRUNABLE_GAP
        return min(self.node_seconds * (1 + gap * gap), self.work.clock.left() / 2, self.longest)

    cdef int finish(self, double seconds) except -1 nogil:
        """Score all of the node's schedules at once, if that takes about `seconds` or less. Return whether it did."""
        if not self.enumeration.plan_all(self.free, self.count) <= seconds:
            return False
        self.effort += self.enumeration.seconds + self.work.recursion.pass_seconds
        if not self.enumeration.run(self.work.incumbent.cutoff, self.work.incumbent.tolerance * self.node.bound):
            return False
        if self.enumeration.subsets.overflowed:
            return False
        self.add_listed(0)
        return True

    cdef int add_listed(self, double elsewhere) except -1 nogil:
        """Add a child for each listed choice. `elsewhere` bounds the steps that the listing does not count."""
        cdef index i
        cdef double bound
        for i in range(self.enumeration.subsets.found):
            bound = self.enumeration.bound(i) + elsewhere
            self.enumeration.fill_in(i, self.add_child(max(bound, self.node.bound), bound, False).state)
        return 0

    cdef int split(self, index item) except -1 nogil:
        """Branch on the quietest free twin of an item. If it is off, so are the others."""
        cdef Node* on = self.add_child(self.node.bound, INFINITY, True)
        cdef Node* off = self.add_child(self.node.bound, INFINITY, True)
        cdef index other, quietest = item
        for other in range(self.work.size):
            if self.enumeration.family[other] == self.enumeration.family[item] and off.state[other] == FREE:
                off.state[other] = OFF
                if self.enumeration.place[other] < self.enumeration.place[quietest]:
                    quietest = other
        on.state[quietest] = ON
        return 0

    cdef int split_by_all_on(self, index item) except -1 nogil:
        """Bound by every free item on, which no reading can better. It is weak, but survives any conditioning."""
        cdef double tolerance = self.work.incumbent.tolerance
        cdef double bound = max(self.node.bound, self.work.score(self.work.domain.value, tolerance) * (1 - tolerance))
        if bound < self.work.incumbent.cutoff or not self.work.incumbent.found:
            self.node.bound = min(bound, 1e308)
            self.split(item)
        return 0
