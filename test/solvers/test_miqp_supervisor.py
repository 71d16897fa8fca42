"""How much of a solver's word is taken. Each `run` here plays one way in which a solver goes wrong."""

import math
import threading
import time

import numpy as np
import pytest

from benchmarks.systems import paper_system
from sensor_scheduler import Problem
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.miqp.covariances import weight_factors
from sensor_scheduler.solvers.miqp.supervisor import supervise
from support import reference

DOCUMENT = paper_system(0, n=4, m=4, budget=2, horizon=2)
EVERYTHING = np.ones((2, 4), bool)


def supervised(run, document=DOCUMENT, **options):
    problem = Problem.from_dict(document)
    return supervise(problem, Options(**options), weight_factors(problem), run)


def claim(task, schedule, bound):
    task.found(1.0 - schedule.ravel())
    task.bounded(bound / task.program.unit)


@pytest.mark.parametrize("bound", [1e3, math.inf])
def test_a_bound_above_a_known_schedule_is_discarded(bound):
    outcome = supervised(lambda task: task.bounded(bound))
    assert reference.obeys(DOCUMENT, outcome.schedule)
    assert outcome.lower_bound == pytest.approx(reference.cost(DOCUMENT, EVERYTHING), rel=1e-5)


def test_a_schedule_over_budget_is_left_out_of_the_next_round():
    optimum, admitted = reference.brute_force(DOCUMENT), []

    def run(task):
        admitted.append(len(task.program.h))
        claim(task, *((EVERYTHING, 0) if len(admitted) == 1 else (optimum.schedule, optimum.cost)))

    outcome = supervised(run)
    assert admitted == [2, 3]
    assert (outcome.schedule == optimum.schedule).all()
    assert outcome.lower_bound == pytest.approx(optimum.cost, rel=1e-5)


def test_a_solver_that_never_closes_the_gap_is_given_up_on():
    outcome = supervised(lambda task: claim(task, EVERYTHING, 0))
    assert reference.obeys(DOCUMENT, outcome.schedule)
    assert outcome.lower_bound < 0.99 * reference.cost(DOCUMENT, outcome.schedule)


def test_past_the_conditioning_limit_schedules_are_taken_but_not_bounds():
    document = paper_system(0, n=2, m=4, budget=2, horizon=2)
    document["model"]["P0"] = 1e12
    optimum = reference.brute_force(document)
    outcome = supervised(lambda task: claim(task, optimum.schedule, optimum.cost), document)
    assert reference.cost(document, outcome.schedule) == pytest.approx(optimum.cost)
    assert outcome.lower_bound == pytest.approx(reference.cost(document, EVERYTHING), rel=1e-3)


def test_a_solver_stuck_in_one_step_does_not_hold_the_caller_or_lose_its_progress():
    optimum, cancel, release, tasks = reference.brute_force(DOCUMENT), threading.Event(), threading.Event(), []

    def run(task):
        tasks.append(task)
        claim(task, optimum.schedule, 0.99 * optimum.cost)
        cancel.set()
        release.wait(60)

    started = time.monotonic()
    outcome = supervised(run, cancel=cancel)
    assert time.monotonic() - started < 60
    assert tasks[0].over()
    release.set()
    assert (outcome.schedule == optimum.schedule).all()
    assert outcome.lower_bound == pytest.approx(0.99 * optimum.cost, rel=1e-5)


def test_a_failure_on_the_solvers_thread_reaches_the_caller():
    def run(task):
        raise MemoryError

    with pytest.raises(MemoryError):
        supervised(run)
