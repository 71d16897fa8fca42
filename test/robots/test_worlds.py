import json

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.plant import simulate
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.robots.field import read_field
from sensor_scheduler.robots.worlds import EXAMPLES, FieldWorld, PlantWorld, open_world

MODEL = {
    "dt": 60,
    "A": [[1, 0.1], [0, 0.9]],
    "B": [[0], [1]],
    "W": 0.1,
    "P0": 1,
    "sensors": [{"name": "a", "C": [[1, 0]], "V": 0.5}, {"name": "b", "C": [[1, 0], [0, 1]], "V": 0.5}],
}
FIELD = EXAMPLES / "field_monitoring.yaml"


def test_plant_gives_a_step_the_same_readings_whatever_was_missed_before_it():
    states, readings = simulate(parse_model(MODEL), 10, seed=3)
    world = PlantWorld(parse_model(MODEL), seed=3)
    for step in (2, 2, 3, 9, 0, 1):
        sample = world.sample(step)
        assert (sample.readings == readings[step]).all() and (sample.state == states[step]).all()


def test_input_drives_the_next_step_and_is_held_until_the_world_starts_again():
    idle, driven = (PlantWorld(parse_model(MODEL), seed=0) for _ in range(2))
    driven.set_control(np.array([2.0]))
    assert driven.sample(2).state - idle.sample(2).state == pytest.approx([0.2, 3.8])
    assert (driven.sample(1).state == idle.sample(1).state).all()


@pytest.mark.parametrize("u", [[], [1, 2], [np.nan]])
def test_bad_input_is_refused(u):
    with pytest.raises(InputError, match="control_input must be 1 finite"):
        PlantWorld(parse_model(MODEL), seed=0).set_control(np.array(u, float))


def test_years_of_missed_steps_are_caught_up_in_bounded_time():
    world = PlantWorld(parse_model(MODEL), seed=0)
    assert np.isfinite(world.sample(10**12).readings).all()


def test_field_readings_scatter_about_the_field_at_each_robot_by_the_sensors_own_noise():
    field = read_field(FIELD)
    world, residuals = FieldWorld(field, seed=0), []
    for step in range(400):
        sample = world.sample(step)
        places = [field.patrols[s.odometry].motion((step + 0.5) * field.dt) for s in field.sensors if s.odometry]
        C = field.grid.weights(np.array([*((place.x, place.y) for place in places), field.sensors[-1].position]))
        residuals.append(sample.readings - field.mean - C @ sample.state)
    assert np.mean(np.square(residuals), axis=0) == pytest.approx([s.V for s in field.sensors], rel=0.25)


def test_recording_is_played_by_name_from_its_start_time_to_its_end(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(MODEL))
    rows = ["time,b[1],a,b[0]", "2024-01-01T00:00,1,2,3", "2024-01-01T00:01,4,5,6", "2024-01-01T00:03,7,,9"]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    files = {"scenario_file": str(tmp_path / "model.json"), "data_file": str(tmp_path / "data.csv")}
    world = open_world(**files, start="2024-01-01T00:01")
    np.testing.assert_array_equal(
        [world.sample(k).readings for k in range(3)], [[5, 6, 4], [np.nan] * 3, [np.nan, 9, 7]]
    )
    assert world.sample(3) is None
    for start, fault in (("soon", "parameter start 'soon' is not a time"), ("2025-01-01", "within parameter start:")):
        with pytest.raises(InputError, match=fault):
            open_world(**files, start=start)


def test_scenario_may_name_its_model_by_path(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(MODEL))
    (tmp_path / "team.yaml").write_text(
        "{model: model.json, budget: {per_step: 1}, objective: {type: lqg, Q: 1, R: 1}}"
    )
    world = open_world(scenario_file=str(tmp_path / "team.yaml"))
    assert world.model.names == ("a", "b") and world.lqg is not None


def test_robot_without_a_patrol_cannot_be_simulated(tmp_path):
    (tmp_path / "field.yaml").write_text(FIELD.read_text().rstrip().rpartition("\n")[0])
    with pytest.raises(InputError, match=r"field.yaml: field.patrols has none for 'drone6/odom'"):
        open_world(field_file=str(tmp_path / "field.yaml"))


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "give one of"),
        ({"scenario_file": "a", "field_file": "b"}, "give one of"),
        ({"field_file": "a", "data_file": "b"}, "data_file needs"),
        ({"scenario_file": "a", "start": "0"}, "start needs"),
        ({"scenario_file": "absent.yaml"}, "absent.yaml: cannot be read"),
    ],
)
def test_parameters_that_describe_no_world_are_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        open_world(**parameters)
