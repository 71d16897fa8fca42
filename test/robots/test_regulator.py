import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import parse_objective
from sensor_scheduler.robots.regulator import Regulator

GOLDEN = (np.sqrt(5) - 1) / 2  # the gain for A = B = Q = R = 1


def regulator(**changes):
    model = {"A": 1, "B": 1, "W": 1, "P0": 1, "C": [[1]], "V": 1} | changes
    return Regulator(parse_model(model), parse_objective({"type": "lqg", "Q": 1, "R": 1}))


def test_input_acts_on_the_estimate_predicted_through_the_input_before():
    control = regulator()
    first = control.next_input(0, np.array([2.0]))
    assert first == pytest.approx([-2 * GOLDEN])
    assert control.next_input(1, np.array([3.0])) == pytest.approx(-GOLDEN * (3 + first))


def test_step_zero_forgets_the_input_from_before_a_reset():
    control = regulator()
    control.next_input(0, np.array([50.0]))
    assert control.next_input(0, np.array([1.0])) == pytest.approx([-GOLDEN])


@pytest.mark.parametrize(("changes", "cause"), [({"B": None}, "needs model.B"), ({"A": 2, "B": 0}, "cannot stabilise")])
def test_plant_that_cannot_be_regulated_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        regulator(**changes)


@pytest.mark.parametrize("estimate", [[np.nan], [1.0, 2.0]])
def test_estimate_that_is_lost_or_from_another_model_gives_no_input(estimate):
    with pytest.raises(InputError, match="1 finite numbers"):
        regulator().next_input(0, np.array(estimate))
