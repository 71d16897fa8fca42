from sensor_scheduler.solvers.native.kernels.blas cimport vectorised
from sensor_scheduler.solvers.native.kernels.memory cimport index

cdef enum:
    FEW_STATES = 28  # the most that `fuse_rows` takes; past them, BLAS is quicker

cdef vectorised find_spread(index n, index rows, const double* C, const double* P, double* deviations,
                            double* spread) noexcept nogil
cdef vectorised dot_rows(index rows, index n, const double* a, const double* b, const index* places,
                         double* out) noexcept nogil
cdef vectorised fuse_rows(index n, index rows, const double* C, const double* gamma, const double* D,
                          double* out) noexcept nogil
