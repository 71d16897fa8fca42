"""The vectors and matrices of a document. A series is a 3-D array: one matrix per step, the last repeating."""

from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE, MAX_MATRIX_ENTRIES
from sensor_scheduler.problem import values

# Relative to the diagonal. It lets through a covariance that was printed to about seven digits.
_ROUNDING = 1e-6
_MANY = 10_000  # entries


def array(value: Any, where: str) -> Floats:
    """Read a number, or up to three levels of lists of finite numbers, into a new array."""
    try:
        if isinstance(value, bool) or (isinstance(value, np.ndarray) and value.dtype.kind == "c"):
            raise TypeError
        result = _as_floats(value)
    except (TypeError, ValueError, OverflowError):
        result = None
    if result is None or result.ndim > 3 or not np.abs(result).max(initial=0) <= MAX_MAGNITUDE:
        _find_fault(value, where, 0)
        raise InputError(f"{where} must hold real numbers only")
    if result.size == 0:
        raise InputError(f"{where} is empty")
    return result


def vector(value: Any, where: str, size: int, because: str) -> Floats:
    """Read `size` numbers, or one for all. `because` says where the size comes from."""
    result = array(value, where)
    if result.shape not in ((), (size,)):
        raise InputError(f"{where} {_describe(result)}, but {because}")
    return np.broadcast_to(result, size).copy()


def series(value: Any, where: str) -> Floats:
    """Read a row, a matrix or a list of matrices, as steps x rows x columns."""
    result = array(value, where)
    return result.reshape((1,) * (3 - result.ndim) + result.shape)


def square_series(value: Any, where: str, size: int, because: str) -> Floats:
    """Read a scalar (times I), a diagonal, a matrix or a list of matrices, as steps x size x size."""
    result = array(value, where)
    if any(length != size for length in result.shape[-2:]):
        raise InputError(f"{where} {_describe(result)}, but {because}")
    return np.array(result if result.ndim >= 2 else np.eye(size) * result, ndmin=3)


def covariance_series(value: Any, where: str, size: int, because: str, *, definite: bool = False) -> Floats:
    """Read a series of symmetric matrices that are semidefinite, or else definite."""
    if size == 1 and type(value) is float and 0 < value <= MAX_MAGNITUDE:  # the noise of most sensors
        return np.array(value, ndmin=3)
    result = square_series(value, where, size, because)
    if size == 1 and (result > 0).all():
        return result
    for k, matrix in enumerate(result):
        result[k] = _as_covariance(matrix, where if len(result) == 1 else f"{where}[{k}]", definite)
    return result


def single(matrices: Floats, where: str) -> Floats:
    """Take the one matrix of a series that may not vary."""
    if len(matrices) > 1:
        raise InputError(f"{where} must be one matrix, not a list of {len(matrices)}")
    matrix: Floats = matrices[0]
    return matrix


def zero_series(steps: int, rows: int, columns: int, where: str) -> Floats:
    """Make room for a series, within the limit."""
    if steps * rows * columns > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{where} would have {steps} x {rows} x {columns} entries, over the limit of {MAX_MATRIX_ENTRIES:,}"
        )
    return np.zeros((steps, rows, columns))


def _as_floats(value: Any, depth: int = 0) -> Floats:
    """Convert a row at a time, since NumPy keeps the interpreter's lock and other threads have masks to send."""
    nested = depth < 2 and isinstance(value, list) and value and isinstance(value[0], list) and value[0]
    if nested and (len(value) * len(value[0]) > _MANY or isinstance(value[0][0], list)):
        value = [_as_floats(part, depth + 1) for part in value]
    return np.array(value, dtype=np.float64, order="C")


def _as_covariance(matrix: Floats, where: str, definite: bool) -> Floats:
    kind = "positive definite" if definite else "positive semidefinite"
    variances = np.diag(matrix)
    if variances.min() < 0 or (definite and variances.min() == 0):
        raise InputError(f"{where} must be {kind}, but has {variances.min():g} on its diagonal")
    # Judged as correlations, so that states in very different units are treated alike.
    deviations = np.sqrt(np.maximum(variances, max(1e-30 * np.abs(matrix).max(), 1e-300)))
    scale = np.outer(deviations, deviations)
    correlation = matrix / scale
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{where} must be symmetric, but [{i}][{j}] is {matrix[i, j]:g} and [{j}][{i}] is {matrix[j, i]:g}"
        )
    symmetric = (matrix + matrix.T) / 2
    try:
        if np.diag(np.linalg.cholesky(correlation)).min() > 1e-7:
            return symmetric
    except np.linalg.LinAlgError:
        pass
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if definite or eigenvalues[0] < -_ROUNDING * len(matrix):
        raise InputError(f"{where} must be {kind}, but its least eigenvalue is {np.linalg.eigvalsh(symmetric)[0]:.3g}")
    if eigenvalues[0] > -1e-14:
        return symmetric
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    clipped: Floats = root @ root.T * scale
    return clipped


def _describe(result: Floats) -> str:
    if result.ndim == 1:
        return f"has {len(result)} entries"
    return "is " + " x ".join(map(str, result.shape))


def _find_fault(value: Any, where: str, depth: int) -> tuple[int, ...]:
    """Raise at the first entry that spoils an array; return the shape of a part that is sound."""
    if not isinstance(value, (list, tuple)) and not (isinstance(value, np.ndarray) and value.ndim > 0):
        values.number(value.item() if isinstance(value, np.generic) else value, where)
        return ()
    if depth == 3:
        raise InputError(f"{where} is nested too deep: a list of matrices has three levels")
    shapes = [_find_fault(item, f"{where}[{i}]", depth + 1) for i, item in enumerate(value)]
    for i, shape in enumerate(shapes):
        if shape != shapes[0]:
            sizes = [" x ".join(map(str, s)) + " entries" if s else "a bare number" for s in (shape, shapes[0])]
            raise InputError(f"{where} is ragged: {where}[{i}] has {sizes[0]}, but {where}[0] has {sizes[1]}")
    return (len(shapes), *(shapes[0] if shapes else ()))
