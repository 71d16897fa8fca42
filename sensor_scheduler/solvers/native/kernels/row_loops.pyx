"""The recursion's innermost loops, over the rows of C."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memcpy

from sensor_scheduler.solvers.native.kernels.blas cimport dot
from sensor_scheduler.solvers.native.kernels.lanes cimport LANES, lanes, lanes_at, no_lanes, set_lanes


cdef vectorised find_spread(index n, index rows, const double* C, const double* P, double* deviations,
                            double* spread) noexcept nogil:
    """Set `spread` to the largest variance of a row under P, were nothing to cancel: 1 at least."""
    cdef index i, j
    cdef double reach, most = 1
    for j in range(n):
        deviations[j] = sqrt(fabs(P[j * n + j]))
    for i in range(rows):
        reach = 0
        for j in range(n):
            reach += fabs(C[i * n + j]) * deviations[j]
        most = max(most, reach * reach) if reach < INFINITY else INFINITY
    spread[0] = most


cdef vectorised dot_rows(index rows, index n, const double* a, const double* b, const index* places,
                         double* out) noexcept nogil:
    """Put the product of each row of a with that of b, which only rounding can make negative, in its place."""
    cdef index i
    for i in range(rows):
        out[places[i]] = max(dot(n, a + i * n, b + i * n), 0.0)


cdef vectorised fuse_rows(index n, index rows, const double* C, const double* gamma, const double* D,
                          double* out) noexcept nogil:
    """Fuse independent rows in turn: P becomes F P F' + k N k', for F = I - k c. Its rows are padded to whole lanes."""
    cdef double P[FEW_STATES][FEW_STATES]
    cdef double cP[FEW_STATES]
    cdef const double* c
    cdef double noise, inverse
    cdef lanes total, gain, entries
    cdef index width = (n + LANES - 1) // LANES, row, i, j
    for i in range(n):
        set_lanes(&P[i][(width - 1) * LANES], no_lanes())
        memcpy(P[i], out + i * n, n * sizeof(double))
    for row in range(rows):
        if not gamma[row] > 0:
            continue
        c, noise = C + row * n, 1 if gamma[row] == 1 else 1 + D[row] * (1 / gamma[row] - 1)
        for j in range(width):
            total = no_lanes()
            for i in range(n):
                total = total + c[i] * lanes_at(&P[i][j * LANES])
            set_lanes(&cP[j * LANES], total)
        inverse = 1 / (dot(n, cP, c) + noise)
        if not 0 < inverse < INFINITY:
            out[0] = NAN
            return
        for j in range(width):
            gain = inverse * lanes_at(&cP[j * LANES])
            total = -noise * gain
            for i in range(n):
                entries = lanes_at(&P[i][j * LANES]) - cP[i] * gain  # P F'
                total = total + c[i] * entries  # c P F' - N k'
                set_lanes(&P[i][j * LANES], entries)
            total = inverse * total
            for i in range(n):
                set_lanes(&P[i][j * LANES], lanes_at(&P[i][j * LANES]) - cP[i] * total)
    for i in range(n):
        for j in range(i + 1):
            out[i * n + j] = out[j * n + i] = (P[i][j] + P[j][i]) / 2
