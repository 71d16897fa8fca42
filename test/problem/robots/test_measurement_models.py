import numpy as np
import pytest

from sensor_scheduler.problem.robots.measurement_models import MEASUREMENT_MODELS, Calibration

KINDS = [(name, size) for name, (_, plane, space) in MEASUREMENT_MODELS.items() for size in sorted({*plane, *space})]


@pytest.mark.parametrize("mounted", [0, 1])
@pytest.mark.parametrize(("name", "size"), KINDS)
def test_the_jacobian_is_the_numerical_one(name, size, mounted):
    model, rng = MEASUREMENT_MODELS[name][0](size), np.random.default_rng(1)
    at = rng.uniform(-1, 1, (5, 11)) + 3 * np.eye(11)[8]
    calibration = Calibration(mounted * rng.uniform(-0.5, 0.5, (5, 4)), *rng.uniform(0.5, 1, (2, 5, 3)), rng.random(5))

    def predict(at):
        return model.predict(at[:, :8], at[:, 8:], calibration)

    for i, h in enumerate(1e-6 * np.eye(11)):
        slope = model.residual(predict(at + h).values, predict(at - h).values) / 2e-6
        np.testing.assert_allclose(predict(at).J[:, :, i], slope, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "depth", "expected"),
    [
        ("position", 0, [1, 3]),
        ("pose", 0, [1, 3, 0]),
        ("heading", 0, [0]),
        ("velocity", 0, [-0.5, 2]),
        ("turn_rate", 0, [0.5]),
        ("range", 0, [13]),
        ("range", 1, [3]),
        ("bearing", 0, [np.arctan2(4, 3)]),
        ("range_bearing", 0, [13, np.arctan2(4, 3)]),
        ("relative_position", 0, [3, 4]),
    ],
)
def test_a_sensor_on_the_nose_of_a_northbound_robot_that_looks_east(name, depth, expected):
    body, target = np.array([[1, 2, 0, np.pi / 2, 2, 0, 0, 0.5]]), np.array([[4.0, 7, 12]])
    calibration = Calibration(np.array([1, 0, 0, -np.pi / 2]), np.ones(3), np.zeros(3), np.array(depth))
    values = MEASUREMENT_MODELS[name][0](len(expected)).predict(body, target, calibration).values
    np.testing.assert_allclose(values[0], expected, atol=1e-9)
