import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.grid import on_grid, usual_step
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.problem.model import parse_model


@pytest.mark.parametrize("dt", [0.01, 0.1, 1 / 30, 3600])
def test_jitter_and_lost_rows_move_no_reading_to_another_step(dt):
    random = np.random.default_rng(0)
    steps = np.flatnonzero(random.random(2000) < 0.7)
    stamps = 1.7e9 + dt * (steps + random.uniform(-0.08, 0.08, len(steps)))
    found = usual_step(stamps)
    assert found == pytest.approx(dt, rel=2e-4)
    values = on_grid(["a"], [(stamps, steps[:, None].astype(float))], found).values[:, 0]
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(values)), steps - steps[0])


def test_the_newest_reading_of_a_step_counts_as_in_the_node():
    values = np.array([[0, 10], [1, np.nan], [2, 12], [3, 13]], float)
    recording = on_grid(["a", "b"], [(np.arange(4.0), values)], 2)
    np.testing.assert_array_equal(recording.values, [[1, 10], [3, 13]])
    assert "3 readings gave way" in recording.notes[0]


def test_a_slice_keeps_its_stamps():
    recording = Recording(("a",), np.zeros((10, 1)), 100.0, 0.5)
    np.testing.assert_array_equal(recording[4:7].stamps, [102, 102.5, 103])


def test_columns_meet_sensor_rows_by_name_in_any_order():
    sensors = [{"name": "gps", "C": np.eye(2), "V": 1}, {"name": "odom", "C": [[1, 0]], "V": 1}]
    model = parse_model({"A": np.eye(2), "W": 1, "P0": 1, "sensors": sensors})
    recording = Recording(("other", "gps[1]", "gps[0]"), np.array([[1.0, 2, 3]]), 0, 1)
    np.testing.assert_array_equal(recording.readings_for(model), [[3, 2, np.nan]])
    with pytest.raises(InputError, match="no column is named after a sensor"):
        recording.columns(["x"])
