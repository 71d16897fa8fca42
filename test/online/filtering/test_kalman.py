import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import chi2

from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.carry_over import carry, first_belief
from sensor_scheduler.online.filtering.kalman import Gaussian
from sensor_scheduler.online.filtering.matrix_filter import MatrixBelief
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from support.missions import rivals, run, start, walks
from support.random_problems import random_model


def batch_estimate(model, masks, readings, inputs):
    """The estimator of the paper's section II: K = Sigma_xY Sigma_YY^-1, over all chosen readings at once."""
    n, steps = model.n, len(masks)
    stages = [model.stage(k) for k in range(steps)]
    noise = block_diag(model.P0, *(stage.W for stage in stages[:-1]))
    maps, means = [np.eye(n, n * steps)], [model.x0]  # x_k = mean_k + map_k (x_0, w_0, w_1, ...)
    for k, stage in enumerate(stages[:-1]):
        maps.append(stage.A @ maps[-1] + np.eye(n, n * steps, n * (k + 1)))
        means.append(stage.A @ means[-1] + model.B @ inputs[k])
    chosen = np.concatenate([mask[model.owner] for mask in masks])
    Y = np.vstack([stage.C @ x for stage, x in zip(stages, maps, strict=True)])[chosen]
    expected = np.concatenate([stage.C @ mean + model.offset for stage, mean in zip(stages, means, strict=True)])
    S_YY = Y @ noise @ Y.T + block_diag(*(stage.V for stage in stages))[np.ix_(chosen, chosen)]
    S_xY = maps[-1] @ noise @ Y.T
    K = np.linalg.solve(S_YY, S_xY.T).T
    return means[-1] + K @ (np.concatenate(readings) - expected)[chosen], maps[-1] @ noise @ maps[-1].T - K @ S_xY.T


@pytest.mark.parametrize(
    "traits", [(), ("multi_row", "correlated"), ("time_varying", "multi_row"), ("unstable",), ("semidefinite",)]
)
@pytest.mark.parametrize("seed", range(3))
def test_every_posterior_equals_the_papers_batch_estimator(seed, traits):
    rng = np.random.default_rng(seed)
    document = random_model(seed, 3, 4, traits, steps=4) | {"B": rng.normal(size=(3, 2)), "x0": rng.normal(size=3)}
    document["sensors"][0]["offset"] = 2.5
    loop = start(document, {"per_step": 2}, policy="random", seed=seed)
    masks, readings, inputs = [], [], []
    for step in range(6):
        masks.append(loop.begin_step(step).mask)
        readings.append(rng.normal(size=len(loop.documents.model.owner)))
        inputs.append(rng.normal(size=2))
        loop.add_measurements(readings[-1])
        loop.set_control(inputs[-1])
        record = loop.end_step()
        x, P = batch_estimate(loop.documents.model, masks, readings, inputs)
        np.testing.assert_allclose(record.estimate, x, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(record.covariance, P, rtol=1e-6, atol=1e-7)


def test_errors_on_simulated_truth_fall_within_their_chi_square_bounds():
    document = random_model(4, 3, 4, ("multi_row", "correlated"))
    rng, runs, errors = np.random.default_rng(0), 150, []
    loop = start(document, {"per_step": 1}, policy="round_robin", horizon=1)
    model = loop.documents.model
    A, W, C, V = model.stage(0)
    for _ in range(runs):  # the last errors of separate runs are independent, as the bounds assume
        loop.reset()
        x = rng.multivariate_normal(model.x0, model.P0)
        for step in range(6):
            loop.begin_step(step)
            loop.add_measurements(rng.multivariate_normal(C @ x + model.offset, V))
            record = loop.end_step()
            error, x = record.estimate - x, rng.multivariate_normal(A @ x, W)
        errors.append(error @ np.linalg.solve(record.covariance, error))
    low, high = chi2.ppf([0.005, 0.995], runs * model.n)
    assert low < sum(errors) < high
    assert 0.9 < np.mean(np.array(errors) < chi2.ppf(0.95, model.n)) < 0.99


def test_covariance_stays_semidefinite_with_a_flat_prior_and_a_sharp_sensor():
    P0 = 1e8 * np.array([[1, 0.999999], [0.999999, 1]])
    model = parse_model({"A": [[1, 0.1], [0, 1]], "W": 0, "P0": P0, "C": [[1, 1]], "V": 1e-8})
    belief, (_, _, C, V) = Gaussian(model.x0, model.P0), model.stage(0)
    (stack,), ceiling = split(model).stacks, kalman.variance_ceiling(model)
    covariances = []
    for _ in range(10_000):
        belief = kalman.update(belief, C, V, np.zeros(1))
        covariances.append(belief.P)
        (x,), (P,) = kalman.predict(Gaussian(belief.x[None], belief.P[None]), stack, 0, np.zeros(2), ceiling, 1)
        belief = Gaussian(x, P)
    covariances = np.array(covariances)
    eigenvalues = np.linalg.eigvalsh(covariances)
    assert (covariances == covariances.transpose(0, 2, 1)).all()
    assert (eigenvalues[:, 0] >= -1e-15 * eigenvalues[:, 1]).all()
    # With no process noise this is a straight-line fit, whose slope has the variance 12 V / (dt^2 N^3).
    assert covariances[-1, 1, 1] == pytest.approx(12e-8 / (0.01 * 1e12), rel=1e-3)


def test_two_sharp_sensors_that_repeat_each_other_are_averaged_under_a_flat_prior():
    posterior = kalman.update(
        Gaussian(np.zeros(1), np.array([[1e12]])), np.ones((2, 1)), 1e-8 * np.eye(2), np.array([1, 3])
    )
    assert posterior.x[0] == pytest.approx(2)
    assert posterior.P[0, 0] == pytest.approx(0.5e-8, rel=1e-3)


@pytest.mark.parametrize("steps", [1, 2, 7, 100])
def test_predicting_many_steps_at_once_equals_one_at_a_time(steps):
    model = parse_model(random_model(1, 3, 2, ("time_varying",), steps=4) | {"B": np.ones((3, 1))})
    belief = slow = MatrixBelief.of(model, np.arange(3.0), model.P0)
    for k in range(steps):
        slow = slow.predict(1 + k, np.ones(1), 1)
    quick = belief.predict(1, np.ones(1), steps)
    np.testing.assert_allclose(quick.x, slow.x)
    np.testing.assert_allclose(quick.P, slow.P)


def test_years_of_prediction_leave_a_stable_state_exact_beside_an_unstable_one():
    model = parse_model({"A": [1.5, 0.5], "W": 1, "P0": 1, "x0": [3, 3], "C": np.eye(2), "V": 1})
    belief = first_belief(model).predict(0, None, 10**9)
    x, P = belief.x, belief.P.dense()
    assert (P.diagonal() >= 0.999 * kalman.variance_ceiling(model)).tolist() == [True, False]
    assert (x[1], P[1, 1]) == pytest.approx((0, 4 / 3))
    assert np.isfinite(x).all()


def test_divergence_is_reported_before_overflow_and_the_filter_recovers():
    loop = start(rivals(1, A=[[1.5]], x0=[1], states=["height"]), {"per_step": 0}, horizon=1, policy="round_robin")
    run(loop, 100)
    assert loop.status().filter.level == Level.ERROR
    assert "height has diverged" in loop.status().filter.message
    run(loop, 1897, first=100)
    loop.documents.configure(start(rivals(1)).documents.settings)
    assert all(np.isfinite(record.objective) for record in run(loop, 3, first=1997))
    loop.documents.set_budget(parse_budget({"per_step": 1}))
    record = run(loop, 1, first=2000)[0]
    assert (record.solver, record.active) == ("native", ("s0",))
    assert (record.estimate[0], record.variance[0]) == pytest.approx((0, 1), abs=1e-4)
    assert loop.status().filter.level == Level.OK


def test_states_keep_their_estimate_by_name_and_new_ones_start_afresh():
    old = first_belief(parse_model(walks("abc", x0=[1, 2, 3], P0=[[4, 1, 2], [1, 5, 3], [2, 3, 6]])))
    model = parse_model(walks("cda", x0=[7, 8, 9], P0=np.eye(3) + 0.5))
    new = carry(old, model)
    assert new.x.tolist() == [3, 8, 1]
    assert new.P.dense().tolist() == [[6, 0, 2], [0, 1.5, 0], [2, 0, 4]]


def test_unnamed_states_keep_their_estimate_only_where_they_are_as_many():
    old = first_belief(parse_model(walks("ab", states=None, x0=[1, 2], P0=3)))
    assert carry(old, parse_model(walks("ab", states=None))).x.tolist() == [1, 2]
    assert carry(old, parse_model(walks("abc", states=None))).x.tolist() == [0, 0, 0]


@pytest.mark.parametrize("seed", range(4))
def test_the_expected_covariance_of_blocks_is_the_dense_filters(seed):
    rng = np.random.default_rng(seed)
    sensors = [{"name": f"s{j}", "C": [np.eye(5)[j % 5]], "V": rng.uniform(0.1, 1)} for j in range(10)]
    model, on = (
        parse_model({"A": np.eye(5), "W": 1, "P0": rng.uniform(1, 2, 5), "sensors": sensors}),
        rng.random(10) < 0.5,
    )
    dense = kalman.update(Gaussian(model.x0, model.P0), model.C[0, on], model.V[0][np.ix_(on, on)], np.zeros(on.sum()))
    np.testing.assert_allclose(kalman.expected_covariance(split(model), on), dense.P, atol=1e-12)
