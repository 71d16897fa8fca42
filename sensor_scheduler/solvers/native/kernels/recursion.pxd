cimport cython

from sensor_scheduler.solvers.native.kernels.memory cimport Memory, flag, index


cdef struct Series:  # a matrix for each step, the last repeating
    const double* data
    index length
    index size


cdef struct Block:  # an independent part of the model
    int n, m, rows
    index first  # row r at step k is reading number first + k rows + r
    const index* sensors
    const index* edges  # its sensor j has the rows edges[j] to edges[j + 1]
    Series A, W, C, V  # V has no data where it is the identity
    const double* P0
    const double** M  # each step's weight, or NULL
    double* prior
    double* posterior
    double* to_go  # after `pull_back`: the derivative of the cost by P_k|k
    double* costs
    double* spreads  # each step's largest prior variance of a row, were nothing to cancel
    int primed, known  # how many steps' priors, and posteriors, are up to date
    bint pulled  # whether all its pulls are


cdef struct Candidates:  # readings that are not taken, with their covariance S, and X with the state
    int size
    const index* steps
    const index* rows
    double* X
    double* S
    double* scratch


cdef inline const double* at(const Series* series, index k) noexcept nogil:
    return series.data + min(k, series.length - 1) * series.size


@cython.final
cdef class Recursion:
    cdef Memory memory
    cdef object stacks
    cdef Block* blocks
    cdef readonly index count, readings
    cdef readonly int steps
    cdef readonly double pass_seconds
    cdef int widest, chunk
    cdef double least_noise, spread
    cdef double* gamma
    cdef double* fused
    cdef double* D
    cdef double* pull
    cdef double* variance
    cdef double* square[3]
    cdef double* wide[4]
    cdef double* small[2]
    cdef index* active

    cdef int add_stack(self, stack) except -1
    cdef double cost(self, int first, int last) noexcept nogil
    cdef double block_cost(self, Block* block, int first, int last) noexcept nogil
    cdef double gradient(self, const flag* wanted) noexcept nogil
    cdef double block_gradient(self, Block* block, const flag* wanted) noexcept nogil
    cdef double rounding(self) noexcept nogil
    cdef void advance(self, Block* block, int stop) noexcept nogil
    cdef const double* prime(self, Block* block, int k) noexcept nogil
    cdef void fuse(self, Block* block, int k, Candidates* candidates) noexcept nogil
    cdef bint fuse_chunk(self, Block* block, int k, int done, int r, Candidates* candidates) noexcept nogil
    cdef void pull_back(self, Block* block, int k, const flag* wanted) noexcept nogil
    cdef int list_active(self, Block* block, int k) noexcept nogil
    cdef void gather(self, Block* block, int k, int first, int count, double* C) noexcept nogil
    cdef void write_noise(self, Block* block, int k, int first, int count, double* N) noexcept nogil
