"""Four numbers at a time, for loops so short that the compiler's own vectorising spends its time on their ends."""

cdef extern from *:
    """
    typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
    typedef long long verdicts __attribute__((vector_size(32)));
    #define LANES 4
    #define lanes_at(p) (*(const lanes *)(p))
    #define set_lanes(p, v) (*(lanes *)(p) = (v))
    #define no_lanes() ((lanes){0, 0, 0, 0})
    #define no_verdicts() ((verdicts){0, 0, 0, 0})
    #define or_above(so_far, a, b) ((so_far) | (verdicts)((a) > (b)))
    #define any_verdict(v) (((v)[0] | (v)[1] | (v)[2] | (v)[3]) != 0)
    """
    ctypedef double lanes  # arithmetic works lane by lane, and a plain number stands for four
    ctypedef long long verdicts
    enum: LANES
    lanes lanes_at(const double* start) noexcept nogil
    void set_lanes(double* start, lanes values) noexcept nogil
    lanes no_lanes() noexcept nogil
    verdicts no_verdicts() noexcept nogil
    verdicts or_above(verdicts so_far, lanes a, lanes b) noexcept nogil
    bint any_verdict(verdicts so_far) noexcept nogil
