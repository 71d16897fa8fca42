"""SciPy's BLAS and LAPACK, for dense row-major matrices.

The routines are looked up on import rather than linked, so one build works with every SciPy.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas, cython_lapack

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
    if rows and columns and inner:
        dgemm(
            letters + transpose_b, letters + transpose_a, &columns, &rows, &inner,
            &alpha, b, &ldb, a, &lda, &beta, c, &columns,
        )


cdef bint cholesky(int size, double* a) noexcept nogil:
    """Overwrite a's lower triangle with L, where L L' = a. Return whether a is positive definite."""
    cdef int info = 0
    if size:
        dpotrf("U", &size, a, &size, &info)
    return info == 0


cdef void solve_lower(bint transpose, int size, int columns, const double* factor, double* b) noexcept nogil:
    """Overwrite b, size x columns, with L^-1 b or L'^-1 b."""
    cdef double one = 1
    cdef const char* letters = "NT"
    if size and columns:
        dtrsm("R", "U", letters + transpose, "N", &columns, &size, &one, factor, &size, b, &columns)
