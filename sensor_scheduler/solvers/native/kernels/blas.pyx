"""SciPy's BLAS and LAPACK, for dense row-major matrices.

The routines are looked up on import rather than linked, so one build works with every SciPy. A call costs a few hundred
nanoseconds, so the smallest matrices get plain loops.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport sqrt

from scipy.linalg import cython_blas, cython_lapack

cdef enum:
    SMALL_PRODUCT = 200  # multiplications
    SMALL_TRIANGLE = 16  # rows

ctypedef const double* matrix
ctypedef void (*Gemm)(
    const char*, const char*, int*, int*, int*, double*, matrix, int*, matrix, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Trsm)(
    const char*, const char*, const char*, const char*, int*, int*, double*, matrix, int*, double*, int*
) noexcept nogil
ctypedef void (*Potrf)(const char*, int*, double*, int*, int*) noexcept nogil


cdef void* routine(module, name) except NULL:
    capsule = module.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    if b"int64" in <bytes>signature:
        raise ImportError("the native solver needs a SciPy built with 32-bit BLAS integers")
    return PyCapsule_GetPointer(capsule, signature)


cdef Gemm dgemm = <Gemm>routine(cython_blas, "dgemm")
cdef Trsm dtrsm = <Trsm>routine(cython_blas, "dtrsm")
cdef Potrf dpotrf = <Potrf>routine(cython_lapack, "dpotrf")


cdef void gemm(
    bint transpose_a, bint transpose_b, int rows, int columns, int inner,
    double alpha, const double* a, const double* b, double beta, double* c,
) noexcept nogil:
    """c = alpha a b + beta c, rows x columns. BLAS is column-major, so it is given c' = b' a'."""
    cdef int lda = rows if transpose_a else inner
    cdef int ldb = inner if transpose_b else columns
    cdef const char* letters = "NT"
    if <index>rows * columns * inner <= SMALL_PRODUCT:
        small_gemm(transpose_a, transpose_b, rows, columns, inner, alpha, a, b, beta, c)
    else:
        dgemm(
            letters + transpose_b, letters + transpose_a, &columns, &rows, &inner,
            &alpha, b, &ldb, a, &lda, &beta, c, &columns,
        )


cdef bint cholesky(int size, double* a) noexcept nogil:
    """Overwrite a's lower triangle with L, where L L' = a. Return whether a is positive definite."""
    cdef int info = 0, i, j
    cdef double rest
    if size > SMALL_TRIANGLE:
        dpotrf("U", &size, a, &size, &info)
        return info == 0
    for j in range(size):
        rest = a[j * size + j] - dot(j, a + j * size, a + j * size)
        if not rest > 0:
            return False
        a[j * size + j] = sqrt(rest)
        for i in range(j + 1, size):
            a[i * size + j] = (a[i * size + j] - dot(j, a + i * size, a + j * size)) / a[j * size + j]
    return True


cdef void solve_lower(bint transpose, int size, int columns, const double* factor, double* b) noexcept nogil:
    """Overwrite b, size x columns, with L^-1 b or L'^-1 b."""
    cdef double one = 1
    cdef const char* letters = "NT"
    if size <= SMALL_TRIANGLE:
        small_solve(transpose, size, columns, factor, b)
    elif columns:
        dtrsm("R", "U", letters + transpose, "N", &columns, &size, &one, factor, &size, b, &columns)


cdef inline void small_gemm(
    bint transpose_a, bint transpose_b, int rows, int columns, int inner,
    double alpha, const double* a, const double* b, double beta, double* c,
) noexcept nogil:
    cdef index a_row = 1 if transpose_a else inner, a_step = rows if transpose_a else 1
    cdef index b_column = inner if transpose_b else 1, b_step = 1 if transpose_b else columns, i, j, k
    cdef double total
    for i in range(rows):
        for j in range(columns):
            total = 0
            for k in range(inner):
                total += a[i * a_row + k * a_step] * b[j * b_column + k * b_step]
            c[i * columns + j] = alpha * total + (beta * c[i * columns + j] if beta else 0)


cdef vectorised small_solve(bint transpose, int size, int columns, const double* factor, double* b) noexcept nogil:
    cdef index done, i, j
    cdef double inverse
    for done in range(size):
        i = size - 1 - done if transpose else done
        if transpose:
            for j in range(i + 1, size):
                subtract(columns, factor[j * size + i], b + j * columns, b + i * columns)
        else:
            for j in range(i):
                subtract(columns, factor[i * size + j], b + j * columns, b + i * columns)
        inverse = 1 / factor[i * size + i]
        for j in range(columns):
            b[i * columns + j] *= inverse
