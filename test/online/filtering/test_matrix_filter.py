import math

import numpy as np
import pytest

from sensor_scheduler.problem import riccati
from sensor_scheduler.problem.model import parse_model
from support.missions import rivals, run, start, walks


def test_independent_blocks_are_filtered_apart_with_the_dense_filters_result():
    loop = start(walks("abcd", W=[0.1, 0.2, 0.3, 0.4]), {"per_step": 2}, policy="random")
    model = loop.documents.model
    (A, W, C, V), P = model.stage(0), model.P0
    for record in run(loop, 6):
        on = np.isin(model.names, record.active)
        np.testing.assert_allclose(record.covariance, P := riccati.update(P, C[on], V[np.ix_(on, on)]))
        P = riccati.predict(P, A, W)
    assert [stack.shape for stack in record.covariance.stacks] == [(4, 1, 1)]


def test_a_correlation_outlives_the_sensor_that_made_it():
    loop = start(walks("ab", sensors=[{"name": "gap", "C": [[1, -1]], "V": 1}]))
    correlation = run(loop, 1)[0].covariance.dense()[0, 1]
    loop.documents.set_model(parse_model(walks("ab")))
    assert run(loop, 1, first=1, dead="ab")[0].covariance.dense()[0, 1] == pytest.approx(correlation)
    assert correlation == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("keys", "per_radian"),
    [
        ({"states": ["rover/yaw"]}, 1),
        ({"states": ["base_roll"]}, 1),
        ({"states": ["wind"], "angles": "wind"}, 180 / math.pi),
    ],
)
def test_angles_wrap_at_pi_in_the_sensors_own_unit(keys, per_radian):
    sensors = [{"name": "vane", "C": [[per_radian]], "V": per_radian**2}]
    loop = start(rivals(1, x0=[3.1], sensors=sensors, **keys))
    loop.begin_step(100)
    loop.add_reading("vane", [-2.9 * per_radian])
    assert loop.end_step().estimate[0] == pytest.approx(0.1 - math.pi)


def test_a_state_that_only_ends_like_an_angle_does_not_wrap():
    assert run(start(rivals(1, x0=[50], states=["payroll"])), 1, dead=["s0"])[0].estimate[0] == 50


def test_a_fitted_column_of_degrees_called_pitch_does_not_wrap():
    sensors = [{"name": "pitch", "C": [[1]], "V": 1, "offset": 4.2}]
    assert run(start(rivals(1, A=0.9, x0=[20], states=["pitch"], sensors=sensors)), 1, dead=["pitch"])[0].estimate == 20


def test_the_estimate_is_of_the_time_of_its_readings_and_keeps_that_phase():
    loop = start(rivals(1))
    assert run(loop, 1)[0].estimate_stamp == 101
    loop.begin_step(101)
    loop.add_reading("s0", [0], 101.25)
    assert loop.end_step().estimate_stamp == 101.25
    assert run(loop, 1, first=2, dead=["s0"])[0].estimate_stamp == 102.25
