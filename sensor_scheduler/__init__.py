"""Optimal sensor scheduling for Kalman filters.

The names in `__all__` are the whole public Python API; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sensor_scheduler.errors import InputError, SolverUnavailableError

if TYPE_CHECKING:
    from sensor_scheduler.problem.problem import Problem
    from sensor_scheduler.solvers.contract import Solution, Status
    from sensor_scheduler.solvers.dispatch import solve

__version__ = "0.1.0"
__all__ = ["InputError", "Problem", "Solution", "SolverUnavailableError", "Status", "solve"]

# Loaded on first use, so that a gate on a small computer never loads SciPy, and an entry point can still set the
# number of BLAS threads.
_HOMES = {
    "Problem": "problem.problem",
    "Solution": "solvers.contract",
    "Status": "solvers.contract",
    "solve": "solvers.dispatch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
