"""Real Gurobi and SCIP as guests in someone else's process: numerics, licences, signals and threads."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from benchmarks.systems import paper_system
from sensor_scheduler import Problem, SolverUnavailableError, solve
from sensor_scheduler.solvers import contract, greedy
from sensor_scheduler.solvers.miqp.supervisor import Round
from sensor_scheduler.solvers.miqp.worker import THREAD_NAME
from support import reference
from support.random_problems import random_document

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = {"gurobi": "gurobipy", "scip": "pyscipopt"}
PREAMBLE = """
import sys
import numpy as np
from benchmarks.systems import paper_system
from sensor_scheduler import Problem, SolverUnavailableError, solve

objective = {"type": "custom", "Q": [np.zeros((1, 30)), np.eye(1, 30)]}
slow = Problem.from_dict({**paper_system(0, n=30, m=48, budget=12, horizon=2), "objective": objective})
"""


def require(solver):
    pytest.importorskip(PACKAGES[solver], reason=f"needs the `{solver}` extra")
    return solver


@pytest.fixture(params=PACKAGES)
def solver(request):
    return require(request.param)


@pytest.fixture
def without_greedy(monkeypatch):
    """Leave all the work to the solver."""
    monkeypatch.setattr(greedy, "search", lambda problem, options: contract.Outcome(None))


def python(script, **environment):
    """Run a script that has `slow`, a problem that outlasts any test. It must print nothing but its own lines."""
    command = [sys.executable, "-c", PREAMBLE + script]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def assert_no_solver_thread_is_left():
    for thread in threading.enumerate():
        if thread.name == THREAD_NAME:
            thread.join(30)
            assert not thread.is_alive()


@pytest.mark.parametrize("prior", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_flat_prior_is_proved_from_no_start(solver, seed, prior, without_greedy):
    document = random_document(seed, n=2, m=4, horizon=2, traits=(), objective="total", rules=[])
    document["model"]["P0"], document["budget"] = prior, {"per_step": 2}
    solution, optimum = solve(Problem.from_dict(document), solver), reference.brute_force(document)
    assert solution.status == "optimal"
    assert solution.lower_bound <= optimum.cost * (1 + 1e-6)


@pytest.mark.parametrize("growth", [10, 100, 1000])
def test_violently_unstable_dynamics_give_no_false_bound(solver, growth):
    document = random_document(1, n=2, m=3, horizon=4, traits=(), objective="total", rules=[])
    document["model"]["A"], document["budget"] = growth * np.array(document["model"]["A"]), {"per_step": 2}
    solution, optimum = solve(Problem.from_dict(document), solver), reference.brute_force(document)
    assert reference.obeys(document, solution.schedule)
    assert solution.lower_bound <= optimum.cost * (1 + 1e-6)


def test_an_impossible_budget_is_proved_by_the_solver_itself(solver, without_greedy):
    document = {**paper_system(0, n=2, m=3, horizon=1), "budget": {"H": [[2, 2, 2], [-2, -2, -2]], "b": [3, -3]}}
    assert solve(Problem.from_dict(document), solver).status == "infeasible"


def test_a_missing_package_is_named_with_its_remedy():
    script = """
sys.modules["gurobipy"] = sys.modules["pyscipopt"] = None
for solver in ("gurobi", "scip"):
    try:
        solve(slow, solver)
    except SolverUnavailableError as error:
        print(error)
"""
    gurobi, scip = python(script)
    assert "pip install gurobipy" in gurobi
    assert "pip install PySCIPOpt" in scip


def test_a_missing_licence_is_reported_even_with_no_time_to_solve(tmp_path):
    require("gurobi")
    script = """
try:
    solve(slow, "gurobi", time_limit=0)
except SolverUnavailableError as error:
    print(error)
"""
    (message,) = python(script, GRB_LICENSE_FILE=str(tmp_path / "absent.lic"))
    assert "no usable licence" in message
    assert "absent.lic" in message


@pytest.mark.parametrize("time_limit", [0, None])
def test_a_licence_too_small_is_reported_and_smaller_problems_still_solve(evaluation_licence, time_limit):
    with pytest.raises(SolverUnavailableError, match="too small for a problem of 330 variables"):
        solve(Problem.from_dict(paper_system(0, n=10, m=10)), "gurobi", time_limit)
    assert solve(Problem.from_dict(paper_system(0, n=2, m=3, budget=1)), "gurobi").status == "optimal"


def test_a_licence_too_small_for_the_budget_rows_is_reported(evaluation_licence):
    document = {**paper_system(0, n=2, m=3), "budget": {"H": np.ones((2500, 9)), "b": np.full(2500, 2)}}
    with pytest.raises(SolverUnavailableError, match="too small for a problem of 2,500 budget rows"):
        solve(Problem.from_dict(document), "gurobi")


SEARCHING = """
import os, signal, threading
from sensor_scheduler.solvers.miqp.supervisor import Round

searching, bounded = threading.Event(), Round.bounded
Round.bounded = lambda *arguments: (bounded(*arguments), searching.set())
"""


def test_the_process_exits_cleanly_while_a_daemon_thread_is_solving(solver):
    script = f"threading.Thread(target=solve, args=(slow, {solver!r}), daemon=True).start(); print(searching.wait())"
    assert python(SEARCHING + script) == ["True"]


def test_sigint_stays_with_the_application_and_the_process_exits_cleanly(solver):
    """The signal is sent from a Python thread once the solver is searching, so this also needs the GIL released."""
    script = f"""
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=lambda: searching.wait() and os.kill(os.getpid(), signal.SIGINT)).start()
try:
    solve(slow, {solver!r})
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(SEARCHING + script) == ["interrupted"]


def test_a_model_that_cannot_be_built_in_time_leaves_a_schedule_and_no_thread_behind():
    document = paper_system(0, n=40, m=60, horizon=5)
    solution = solve(Problem.from_dict(document), require("scip"), time_limit=0.2)
    assert solution.status == "feasible"
    assert reference.obeys(document, solution.schedule)
    assert_no_solver_thread_is_left()


def test_scip_is_interrupted_from_outside_when_it_does_not_ask_whether_to_stop(monkeypatch):
    require("scip")
    cancel = threading.Event()
    monkeypatch.setattr(Round, "over", lambda _: False)
    monkeypatch.setattr(Round, "bounded", lambda *_: cancel.set())
    solve(Problem.from_dict(paper_system(0, n=10, m=25)), "scip", cancel=cancel)
    assert_no_solver_thread_is_left()


def test_a_flat_prior_does_not_make_unlike_sensors_look_symmetric(solver, without_greedy):
    document = random_document(4527)
    document["model"]["P0"] = 2.37e9
    start = [[0, 1]] * 3 + [[0, 0]] * 2
    solution = solve(Problem.from_dict(document), solver, warm_start=start)
    assert solution.lower_bound <= reference.brute_force(document).cost * (1 + 1e-6) < reference.cost(document, start)


def test_scip_survives_more_threads_than_its_derivative_library_allows():
    problem = Problem.from_dict(paper_system(0, n=2, m=2, budget=1, horizon=1))
    assert {solve(problem, require("scip")).status for _ in range(70)} == {"optimal"}
