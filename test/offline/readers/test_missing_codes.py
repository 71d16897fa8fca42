import numpy as np
import pytest

from sensor_scheduler.offline.readers.missing_codes import without_codes
from support.recordings import field_readings, recording_of

RANDOM = np.random.default_rng(0)
WIDE = np.round(RANDOM.lognormal(5, 0.8, 200))  # its spread is more than its distance from -200


def dropped(*columns, given=None):
    values = np.column_stack(columns).astype(float)
    return np.unique(values[np.isnan(without_codes(recording_of(values), given).values)]).tolist()


def coded(column, *codes, every=17):
    column = column.astype(float)
    for start, code in enumerate(codes):
        column[start::every] = code
    return column


@pytest.mark.parametrize("code", [-200, -9999, -99.9, 999, 6999, -127, 65535, 500])
def test_a_code_is_found_in_a_narrow_column(code):
    assert dropped(coded(field_readings()[:, 0], code)) == [code]


def test_a_code_is_found_in_a_wide_column_and_behind_another():
    assert dropped(coded(WIDE, -200)) == [-200]
    assert dropped(coded(np.round(RANDOM.uniform(0, 360, 200)), 999)) == [999]
    assert dropped(coded(field_readings()[:, 0], -9999, -6999)) == [-9999, -6999]


def test_a_code_that_one_column_shows_is_found_where_it_stands_only_once():
    once = coded(np.round(RANDOM.uniform(-90, 60, 200)), -200, every=200)
    assert dropped(once) == []
    assert np.isnan(without_codes(recording_of(np.c_[once, coded(WIDE, -200)])).values[0]).all()


def test_readings_that_look_like_codes_are_kept():
    humidity, pressure = np.minimum(np.round(RANDOM.normal(90, 8, 200)), 99), np.round(RANDOM.uniform(999, 1020, 200))
    frost, switch = np.maximum(np.round(RANDOM.normal(-30, 12, 200)), -50), 255 * (RANDOM.random(200) < 0.2)
    assert dropped(humidity, pressure, frost, switch, np.full(200, 99), WIDE) == []


def test_given_codes_replace_the_guess():
    column = coded(field_readings()[:, 0], -9999, 0)
    assert (dropped(column, given=[0]), dropped(column, given=[])) == ([0], [])
