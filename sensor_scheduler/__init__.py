"""Optimal sensor scheduling for Kalman filters.

The names below are the whole public Python API; every other module is internal.
"""

from sensor_scheduler.errors import InputError, SolverUnavailableError
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Solution, Status
from sensor_scheduler.solvers.dispatch import solve

__version__ = "0.1.0"
__all__ = ["InputError", "Problem", "Solution", "SolverUnavailableError", "Status", "solve"]
