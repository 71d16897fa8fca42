import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.problem.model import parse_model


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
