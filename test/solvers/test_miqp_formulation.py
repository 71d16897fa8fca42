"""Theorem 1, checked without a solver."""

import numpy as np
import pytest

from benchmarks.systems import paper_system
from sensor_scheduler import Problem, SolverUnavailableError
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.miqp.covariances import joint_covariances, weight_factors
from sensor_scheduler.solvers.miqp.formulation import formulate
from support import reference
from support.random_problems import random_document


def covariances(document):
    problem = Problem.from_dict(document)
    return joint_covariances(problem, weight_factors(problem), Options())


def test_the_square_roots_multiply_out_to_the_papers_covariances():
    document = paper_system(0, n=3, m=2, horizon=3)
    A, W, C = (document["model"][key] for key in "AWC")
    priors = [np.eye(3)]
    for _ in range(2):
        priors.append(A @ priors[-1] @ A.T + W)

    def states(i, j):
        return np.linalg.matrix_power(A, i - j) @ priors[j] if j <= i else states(j, i).T

    YY = np.block([[C @ states(i, j) @ C.T for j in range(3)] for i in range(3)]) + 0.01 * np.eye(6)
    xY, deviation = np.hstack([states(2, j) @ C.T for j in range(3)]), np.sqrt(YY.diagonal())
    joint = covariances(document)
    (B,) = joint.targets
    np.testing.assert_allclose(joint.L @ joint.L.T, YY / np.outer(deviation, deviation))
    np.testing.assert_allclose(B @ joint.L.T, xY / deviation)


@pytest.mark.parametrize("seed", range(30))
def test_the_best_coefficients_cost_what_the_kalman_filter_does_and_keep_their_bounds(seed):
    document = random_document(seed)
    problem = Problem.from_dict(document)
    schedule = np.random.default_rng(seed).random((problem.horizon, problem.model.m)) < 0.5
    cost = reference.cost(document, schedule)
    program = formulate(covariances(document), problem.constraints, ceiling=cost)
    objective, off = program.floor, ~schedule.ravel()
    for part in program.filters:
        F = part.best(off)
        assert not F[:, off[part.switch]].any()
        assert (part.lower <= F).all() and (part.upper >= F).all()
        objective += np.square(F @ part.L - part.B).sum()
    assert objective * program.unit == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_rows_admit_the_legal_schedules_but_for_those_excluded(seed):
    document = random_document(seed, m=3, horizon=2)
    legal = reference.legal_schedules(document)
    program = formulate(covariances(document), Problem.from_dict(document).constraints, 1.0, excluded=list(legal[:2]))
    everything = reference.legal_schedules({**document, "budget": []}).reshape(-1, 6)
    admitted = [on.tolist() for on in everything if (program.G @ (1.0 - on) <= program.h + 1e-9).all()]
    assert admitted == legal[2:].reshape(-1, 6).tolist()


def test_a_weight_takes_only_as_many_rows_of_coefficients_as_its_rank():
    Q = [np.zeros((2, 4)), [[1, 2, 3, 4], [2, 4, 6, 8]], [[1e-9, 0, 0, 0], [0, 0, 1e9, 0]], np.zeros((2, 4))]
    joint = covariances({**paper_system(0, n=4, m=5, horizon=4), "objective": {"type": "custom", "Q": Q}})
    assert [B.shape for B in joint.targets] == [(1, 10), (2, 15)]
    assert len(joint.L) == 15


def test_sensor_noise_survives_a_prior_that_would_round_it_away():
    model = {"A": 1, "W": 0, "P0": 1e10, "C": [[1], [1]], "V": 1e-7}
    assert covariances({"model": model, "budget": [], "horizon": 1}).floor == pytest.approx(0.5e-7, rel=1e-6, abs=0)


def test_a_program_too_large_for_memory_is_refused_before_it_is_built():
    with pytest.raises(SolverUnavailableError, match=r"over the limit .* use the native solver"):
        weight_factors(Problem.from_dict(paper_system(0, n=20, m=200, horizon=20)))
