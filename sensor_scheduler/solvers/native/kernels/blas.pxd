cdef void gemm(
    bint transpose_a, bint transpose_b, int rows, int columns, int inner,
    double alpha, const double* a, const double* b, double beta, double* c,
) noexcept nogil
cdef bint cholesky(int size, double* a) noexcept nogil
cdef void solve_lower(bint transpose, int size, int columns, const double* factor, double* b) noexcept nogil
