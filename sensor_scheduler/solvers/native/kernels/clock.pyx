"""A deadline and a cancel event that compiled loops can look at cheaply."""

cimport cython
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

POLL_SECONDS = 1e-3  # between two looks at the event, which need the GIL


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


@cython.final
cdef class Clock:
    """Runs out after `seconds`, or soon after `cancel` is set. One instance serves one thread."""

    def __init__(self, double seconds, cancel):
        self.deadline, self.cancel, self.cancellable = now() + seconds, cancel, cancel is not None
        self.poll_seconds = POLL_SECONDS

    def remaining(self):
        """Return the seconds left: none once cancelled."""
        return self.left()

    def expired(self):
        """Say whether the search must stop."""
        return self.left() <= 0

    cdef double left(self) except -1 nogil:
        cdef double time = now()
        if self.cancellable and time >= self.next_poll and not self.cancelled:
            with gil:
                self.cancelled = self.cancel.is_set()
            time = now()  # the GIL may have been long in coming
            self.next_poll = time + self.poll_seconds
        return 0 if self.cancelled else max(0.0, self.deadline - time)

    cdef int over(self) except -1 nogil:
        return self.left() <= 0
