"""The budgets that need integer programming."""

import os
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize

from sensor_scheduler import Problem, solve
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native import feasibility, highs
from sensor_scheduler.solvers.native.construction import load_root
from sensor_scheduler.solvers.native.instance import ON, open_workspace


def with_rows(H, b):
    model = {"A": 1, "W": 1, "P0": 1, "C": np.ones((H.shape[1], 1)), "V": 1}
    return Problem.from_dict({"model": model, "budget": {"H": H, "b": b}, "horizon": 1})


def exact_sums(sensors, rows):
    """Return a problem whose rows must each come to an exact sum, which some schedule meets."""
    random = np.random.default_rng(0)
    H = random.integers(10, 99, (rows, sensors))
    b = H @ (random.random(sensors) < 0.5)
    return with_rows(np.vstack([H, -H]), [*b, *-b])


def met(problem, cancel=None):
    options = Options(cancel=cancel)
    load_root(work := open_workspace(problem, options))
    return feasibility.meet_demands_exactly(work, options) and problem.constraints.allows(work.domain.state == ON)


@pytest.fixture
def child(monkeypatch):
    """Behave as under a SciPy whose HiGHS keeps the GIL. Calling it in this process is then an error."""
    monkeypatch.setattr(highs, "HOLDS_THE_GIL", True)
    monkeypatch.setattr(scipy.optimize, "milp", None)
    monkeypatch.setattr(feasibility, "_SECONDS", 60)
    yield highs._CHILD
    highs._CHILD.stop()


def test_where_highs_keeps_the_gil_a_child_answers_and_is_replaced_if_it_dies(child):
    crowded = with_rows(np.outer([1, -1], np.ones(30)), [15, -16])
    assert solve(crowded, "greedy", cancel=threading.Event()).status == "infeasible"
    first = child._process
    first.kill()
    first.wait()
    assert [met(exact_sums(12, 2), threading.Event()) for _ in range(2)] == [False, True]
    assert child._process.pid not in (first.pid, os.getpid())

    once_asked = SimpleNamespace(is_set=lambda: child._busy)
    assert solve(exact_sums(50, 5), "greedy", cancel=once_asked).status == "unknown"
    assert child._busy  # the caller did not wait for it


def test_an_infeasible_from_presolve_is_confirmed_without_it(monkeypatch):
    milp, presolves = scipy.optimize.milp, []

    def faulty_presolve(*arguments, options, **keys):
        presolves.append(options["presolve"])
        return SimpleNamespace(status=2) if options["presolve"] else milp(*arguments, options=options, **keys)

    monkeypatch.setattr(scipy.optimize, "milp", faulty_presolve)
    assert met(exact_sums(12, 2)) and presolves == [True, False]
