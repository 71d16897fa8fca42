import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.robots.field import parse_field
from sensor_scheduler.robots.motion import Motion

FORMAT_1 = """
format: 1
dt: 0.5
grid: {shape: [4, 2], spacing: 10, origin: [100, 0]}
mean: 20
diffusion: 2
decay: 0.05
noise: 1e-1
noise_length: 15
sensors:
  - {name: rover/probe, odometry: rover/odom, V: 0.1, energy: 2,
     topic: rover/probe, type: sensor_msgs/msg/Temperature, fields: [temperature], message_covariance: true}
  - {name: 007, position: [130, 10], V: 0.3}
patrols:
  - {odometry: rover/odom, speed: 1, waypoints: [[100, 0], [130, 0]]}
"""
EASTWARD = {"rover/odom": Motion(50.0, 100.0, 0.0, forward=20.0)}


def document(**changes):
    return parse_text(FORMAT_1, "sample") | changes


def test_each_step_reads_the_field_where_the_robot_will_be_in_its_middle():
    field = parse_field(document())
    model = field.model(EASTWARD, 50.0, 3)
    assert (model.C[:, 0] @ field.grid.points).tolist() == [[105, 0], [115, 0], [125, 0]]
    assert (model.C[:, 1] @ field.grid.points).tolist() == [[130, 10]] * 3
    assert (model.stamp, model.dt, model.offset.tolist()) == (50.0, 0.5, [20, 20])


def test_published_text_is_the_same_model_with_the_sensors_own_keys():
    field = parse_field(document())
    model = field.model(EASTWARD, 50.0, 6)
    heard = parse_model(parse_text(field.model_text(EASTWARD, 50.0, 6), "system_model"))
    for key in ("A", "W", "P0", "C", "V"):
        np.testing.assert_array_equal(getattr(heard, key), getattr(model, key))
    assert heard.names == ("rover/probe", "007") and heard.energy.tolist() == [2, 1]
    assert heard.sensors[0].source.fields == ("temperature",) and heard.sensors[0].source.message_covariance


def test_robot_about_to_leave_the_grid_is_worth_nothing_from_that_step_on():
    model = parse_field(document()).model(EASTWARD, 51.0, 3)
    assert model.C[:, 0].sum(axis=1).tolist() == [1, 1, 0]
    assert model.V[:, 0, 0] == pytest.approx([0.1, 0.1, 0.1 + np.diag(model.P0).mean()])


def test_robot_without_odometry_keeps_its_place_in_the_model():
    model = parse_field(document()).model({}, 0.0, 2)
    assert model.names == ("rover/probe", "007")
    assert not model.C[:, 0].any() and model.C[:, 1].any()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"difusion": 1}, "did you mean 'diffusion'"),
        ({"format": 2}, "upgrade"),
        ({"decay": 0}, "field.decay must be above 0"),
        ({"decay": 1e-300, "noise": 1e100}, "differ too much in size"),
        ({"grid": {"shape": [1000, 1000], "spacing": 1}}, "over the limit of"),
        ({"grid": {"shape": 4, "spacing": 1}}, "field.grid.shape must be two numbers"),
        ({"grid": {"shape": [4, 2.5], "spacing": 1}}, "field.grid.shape must be a whole number"),
        ({"sensors": []}, "the number of sensors"),
        ({"sensors": [{"name": "a", "V": 1}]}, r"sensors\[0\] needs either `odometry`"),
        ({"sensors": [{"name": "a", "V": 1, "position": [0, 0]}]}, r"position \[0.0, 0.0\] is off the grid"),
        ({"sensors": [{"name": "a", "V": 1, "odometry": "rover/odom"}] * 2}, "repeats the name 'a'"),
        ({"sensors": [{"name": "a", "V": 1, "odometry": "rover/odom", "topic": "a"}]}, "needs `type` too"),
        ({"patrols": [{"odometry": "rover/odo", "speed": 1, "waypoints": [[0, 0]]}]}, "did you mean 'rover/odom'"),
        ({"patrols": [{"odometry": "rover/odom", "speed": 1, "waypoints": [0, 0]}]}, r"a list of \[x, y\]"),
        ({"patrols": [{"odometry": "rover/odom", "speed": 1, "waypoints": [[0, 0]]}] * 2}, "a second patrol"),
    ],
)
def test_bad_field_is_refused_with_its_key_and_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        parse_field(document(**changes))
