import subprocess
import sys

import numpy as np
import pytest

import sensor_scheduler
from sensor_scheduler import InputError, Problem, solve

MODEL = {"A": 1, "W": 1, "P0": 1, "C": [[1, 0], [0, 1]], "V": 1}
PROBLEM = Problem.from_dict({"model": MODEL, "budget": {"per_step": 1}})


def test_the_public_names_are_exactly_these():
    names = ["InputError", "Problem", "Solution", "SolverUnavailableError", "Status", "solve"]
    assert sensor_scheduler.__all__ == names
    assert [getattr(sensor_scheduler, name).__name__ for name in names] == names


def test_solving_loads_no_ros_gurobi_or_scip():
    code = "import sys; from sensor_scheduler import *; print({'rclpy', 'gurobipy', 'pyscipopt'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_status_is_its_text():
    status = solve(PROBLEM).status
    assert status == "optimal" == f"{status}" == str(status)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "nativ"}, "did you mean 'native'"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"gap": float("nan")}, "gap must be finite"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"warm_start": np.ones((2, 2))}, "warm_start must be 3 steps x 2 sensors"),
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(PROBLEM, **arguments)


@pytest.mark.parametrize("solver", ["native", "greedy"])
def test_a_covariance_that_overflows_is_an_error_and_not_a_schedule(solver):
    problem = Problem.from_dict({"model": {**MODEL, "A": 1e90}, "budget": {"per_step": 0}, "horizon": 6})
    with pytest.raises(InputError, match="overflows"):
        solve(problem, solver)
