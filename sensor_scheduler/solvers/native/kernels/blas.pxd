from sensor_scheduler.solvers.native.kernels.memory cimport index

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #pragma GCC diagnostic ignored "-Wattributes"
    #define VECTORISED __attribute__((target_clones("fma", "default")))
    #else
    #define VECTORISED
    #endif
    """
    # A function that returns this is compiled twice, for any x86-64 and for AVX with FMA, and the loader picks one.
    ctypedef void vectorised "VECTORISED void"

cdef void gemm(
    bint transpose_a, bint transpose_b, int rows, int columns, int inner,
    double alpha, const double* a, const double* b, double beta, double* c,
) noexcept nogil
cdef bint cholesky(int size, double* a) noexcept nogil
cdef void solve_lower(bint transpose, int size, int columns, const double* factor, double* b) noexcept nogil


cdef inline double dot(index size, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    cdef index i
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline void subtract(index size, double ratio, const double* source, double* target) noexcept nogil:
    cdef index i
    for i in range(size):
        target[i] -= ratio * source[i]
