import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import Default, parse_objective
from sensor_scheduler.problem.system import at_start, parse_system
from support import teams
from support.missions import walks

STATES = ["r1/x", "r1/y", "r1/yaw", "r2/x", "hidden/z1"]
MODEL = parse_model(walks("abcde", states=STATES, P0=[1, 4, 0, 2, 3], B=np.eye(5)))


def least_energy(*keep):
    return parse_objective({"type": "least_energy", "keep": list(keep)})


@pytest.mark.parametrize(
    "document",
    [
        "total",
        "final",
        "position",
        {"type": "custom", "Q": np.arange(10).reshape(2, 5)},
        {"type": "lqg", "Q": 1, "R": 2},
    ],
)
def test_weights_on_blocks_are_the_diagonal_blocks_of_the_dense_ones(document):
    objective, blocks = parse_objective(document), split(MODEL)
    for dense, weight in zip(objective.weights(MODEL, 3), objective.weights(blocks, 3), strict=True):
        np.testing.assert_allclose(weight.dense(), np.diag(dense.diagonal()))


def test_position_is_the_default_for_robots_alone():
    assert Default().weights(MODEL, 1)[0].diagonal().tolist() == [1] * 5
    robots = at_start(parse_system(teams.team(teams.rover())), 1)
    assert Default().weights(robots, 1)[0].diagonal().tolist() == [1, 1, 0]


def test_relative_weights_come_from_the_documents_prior_and_not_the_present_one():
    blocks = split(MODEL)
    later = blocks.starting_at(7, BlockDiagonal.from_diagonal(np.full(5, 9.0), blocks.partition))
    assert parse_objective("relative").weights(later, 1)[0].diagonal() == pytest.approx([1, 0.25, 0, 0.5, 0])


def test_robots_are_limited_each_alone_and_states_together():
    limits = least_energy({"robots": "r*", "within": 0.5}, {"states": ["*/x", "r1/yaw"], "within": 2}).limits(MODEL)
    assert [limit[:2] for limit in limits] == [((0, 1), 0.25), ((3,), 0.25), ((0, 2, 3), 4)]


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ([], "objective.keep: the number of entries"),
        ([{"robots": "r1"}], r"keep\[0\].within is missing"),
        ([{"within": 1}], "either `robots` or `states`"),
        ([{"robots": "r1", "states": "r1/x", "within": 1}], "not both"),
        ([{"robots": [], "within": 1}], "robots is empty"),
        ([{"robots": "r1", "within": 0}], r"keep\[0\].within"),
        ([{"robots": ["r1", "r3"], "within": 1}], "'r3' matches no robot"),
        ([{"states": "r1/yow", "within": 1}], "'r1/yow' matches no state.*r1/yaw"),
    ],
)
def test_entry_that_makes_no_sense_is_refused_by_its_place(keep, message):
    with pytest.raises(InputError, match=message):
        least_energy(*keep).check(MODEL, 3)


@pytest.mark.parametrize("objective", [parse_objective("position"), least_energy({"states": "*", "within": 1})])
def test_objective_that_names_states_needs_a_model_that_does(objective):
    with pytest.raises(InputError, match="states"):
        objective.check(parse_model({"A": 1, "W": 1, "P0": 1, "C": [[1]], "V": 1}), 3)
