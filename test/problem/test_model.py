import numpy as np
import pytest

from sensor_scheduler import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS, MAX_STATES
from sensor_scheduler.problem.model import parse_model

ODOMETRY = {"topic": "odom", "type": "nav_msgs/Odometry", "fields": ["twist.twist.linear.x"]}


def model(second=(), **keys):
    sensors = [{"name": "a", "C": [[1, 0]], "V": 1}, {"name": "b", "C": [[0, 1]], "V": 2, **dict(second)}]
    return {"A": [[1, 0.1], [0, 1]], "W": 1, "P0": 1, "sensors": sensors, **keys}


@pytest.mark.parametrize("W", [3, [3, 3], [[3, 0], [0, 3]], [[[3, 0], [0, 3]]], np.eye(2) * 3, np.float32(3), "3e0"])
def test_a_square_matrix_may_be_a_scalar_a_diagonal_or_whole(W):
    assert parse_model(model(W=W)).W.tolist() == [[[3, 0], [0, 3]]]


def test_the_papers_form_makes_one_sensor_per_row():
    parsed = parse_model({"A": 0.5, "W": 1, "P0": 1, "C": [[1, 0], [0, 1], [1, 1]], "V": [1, 2, 3]})
    assert (parsed.names, parsed.n, np.diag(parsed.V[0]).tolist()) == (("s0", "s1", "s2"), 2, [1, 2, 3])


def test_a_model_level_v_replaces_the_sensors_own():
    assert parse_model(model(V=[[1, 0.5], [0.5, 1]])).V[0, 0, 1] == 0.5


def test_each_series_repeats_its_own_last_matrix():
    parsed = parse_model(model({"C": [[[0, 1]], [[0, 2]], [[0, 3]]], "V": [[[1]], [[5]]]}))
    assert [parsed.stage(k).C[1, 1] for k in range(5)] == [1, 2, 3, 3, 3]
    later = parsed.starting_at(1, parsed.P0)
    assert [(later.stage(k).C.tolist(), later.stage(k).V[1, 1]) for k in range(2)] == [
        ([[1, 0], [0, 2]], 5),
        ([[1, 0], [0, 3]], 5),
    ]


def test_a_semidefinite_covariance_survives_being_printed_to_seven_digits():
    root = np.array([1 / 3, 2 / 3])
    W = parse_model(model(W=np.outer(root, root).round(7) - 1e-7 * np.eye(2), P0=0)).W[0]
    assert np.linalg.eigvalsh(W)[0] > -1e-15
    assert pytest.approx(np.outer(root, root), abs=1e-6) == W


def test_the_callers_arrays_are_neither_changed_nor_shared():
    W = np.array([[1, 1e-8], [0, 1.0]])
    parsed = parse_model(model(W=W))
    assert W[1, 0] == 0 and not np.shares_memory(W, parsed.W)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (model(sensrs=[]), "unknown key 'sensrs'; did you mean 'sensors'"),
        (model({"enrgy": 1}), r"sensors\[1\] has the unknown key 'enrgy'; did you mean 'energy'"),
        (model(W=None), "model.W is missing"),
        (model(A=[[1, 0], [1]]), r"model.A is ragged: model.A\[1\] has 1 entries"),
        (model(A=[[1, 0, 0], [0, 1, 0]]), "model.A is 2 x 3, but it must be square"),
        (model(A=[[1, "x"], [0, 1]]), r"model.A\[0\]\[1\] must be a number, not 'x'"),
        (model(A=[[1, float("nan")], [0, 1]]), r"model.A\[0\]\[1\] must be finite"),
        (model(A=np.eye(2) * 1j), "model.A"),
        (model(W=[[1, 0.5], [0, 1]]), r"model.W must be symmetric, but \[0\]\[1\] is 0.5"),
        (model(P0=[[1, 2], [2, 1]]), "model.P0 must be positive semidefinite, but its least eigenvalue is -1"),
        (model(P0=[[1e12, 2], [2, 1e-12]]), "model.P0 must be positive semidefinite"),
        (model(P0=[np.eye(2), np.eye(2)]), "model.P0 must be one matrix"),
        (model(V=[[1, 1], [1, 1]]), "model.V must be positive definite"),
        (model({"V": 0}), r"sensors\[1\].V must be positive definite"),
        (model({"C": [[1, 2, 3]]}), r"model.sensors\[1\].C has 3 columns, but A has 2 states"),
        (model({"name": "a"}), r"sensors\[1\] repeats the name 'a'"),
        (model({"name": "a\nb"}), "control character"),
        (model({"energy": -1}), "energy must be at least 0"),
        (model({"offset": [1, 2]}), "offset has 2 entries, but C has 1 rows"),
        (model(x0=[1, 2, 3]), "x0 has 3 entries"),
        (model(B=[[1]]), "B has 1 rows"),
        (model(states=["x", "x"]), "repeats the name 'x'"),
        (model(dt=0), "dt must be above 0"),
        (model(C=[[1, 0]]), "either `sensors`, or `C` and `V`"),
        (model(format=2, novelty=1), "reads up to format 1"),
        (model({"topic": "odom"}), "needs `type` too"),
        (model({**ODOMETRY, "type": "os/system"}), "not a message type"),
        (model({**ODOMETRY, "fields": ["__class__"]}), "not a message field"),
        (model({**ODOMETRY, "fields": ["x", "y"]}), "fields has 2 entries, but C has 1 rows"),
        (model({**ODOMETRY, "topic": "1 bad"}), "not a ROS topic"),
        (model({**ODOMETRY, "datum": [100, 0]}), "latitude, longitude"),
        (model(A=np.ones(MAX_STATES + 1)), "states is 2,001, over the limit of 2,000"),
        (model({"C": np.ones((MAX_SENSOR_ROWS, 2))}), "rows is 4,001, over the limit of 4,000"),
        ("/etc/hostname", "must be a mapping"),
    ],
)
def test_a_bad_model_is_refused_with_the_key_and_the_cause(document, message):
    with pytest.raises(InputError, match=message):
        parse_model(document)
