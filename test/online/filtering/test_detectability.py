import numpy as np
import pytest

from sensor_scheduler.online.filtering.detectability import undetectable_states
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.problem.model import parse_model

ROTATION = [[0, -1], [1, 0]]


@pytest.mark.parametrize(
    ("A", "C", "expected"),
    [
        ([[1, 0.1], [0, 1]], [[1, 0]], [0, 0]),  # position shows velocity
        ([[1, 0.1], [0, 1]], [[0, 1]], [1, 0]),  # velocity does not show position
        ([[1.5, 0], [0, 0.5]], [[1, 0]], [0, 0]),  # what goes unseen decays
        ([[1.5, 0], [0, 0.5]], [[0, 1]], [1, 0]),
        (np.eye(2), [[1, -1]], [1, 1]),  # only a difference is seen
        (np.eye(2), [[1, 0], [0, 1e-12]], [0, 0]),  # a sensor's units do not matter
        (np.eye(2), [[[1, 0]], [[0, 1]]], [0, 0]),  # a moving sensor sees each in turn
        ([[0.9, 0.1], [-0.1, 1.1]], [[1, 0]], [0, 0]),  # position and velocity, mixed
        ([[0.9, 0.1], [-0.1, 1.1]], [[1, -1]], [1, 1]),
        (ROTATION, [[1, 0]], [0, 0]),
        (ROTATION, [[0, 0]], [1, 1]),
        ([[0.5, 9], [0, 0.5]], [[0, 0]], [0, 0]),
    ],
)
def test_states_of_modes_that_neither_decay_nor_show_are_found(A, C, expected):
    assert undetectable_states(parse_model({"A": A, "C": C, "W": 1, "V": 1, "P0": 1})).tolist() == expected


def test_undetectable_model_is_named_on_arrival():
    loop = Loop()
    loop.documents.set_model(
        parse_model({"A": [1.5, 0.5], "C": [[0, 1]], "W": 1, "V": 1, "P0": 1, "states": ["tilt", "heat"]})
    )
    assert "undetectable in tilt:" in loop.status().filter.message
