import numpy as np
import pytest

from sensor_scheduler.offline.fitting.screening import screen
from support.recordings import field_readings


def dropped(values):
    return np.argwhere(np.isnan(screen(values).values) & np.isfinite(values)).tolist()


@pytest.mark.parametrize("decimals", [3, 1, 0])
def test_healthy_readings_are_all_kept_however_coarsely_rounded(decimals):
    assert dropped(np.round(field_readings(steps=1000), decimals)) == []


def test_a_spike_is_dropped_but_a_jump_of_the_whole_field_is_not():
    values = field_readings()
    values[50, 2] += 15
    values[120] += 15
    assert dropped(values) == [[50, 2]]


def test_an_error_code_is_dropped_even_from_most_of_a_column():
    values = field_readings()
    values[:130, 1] = -9999
    assert dropped(values) == [[k, 1] for k in range(130)]


def test_a_dead_instruments_zeros_are_dropped():
    values = field_readings() - 17
    values[40:60, 3] = 0
    assert dropped(values) == [[k, 3] for k in range(40, 60)]


def test_nights_and_dry_spells_are_not_taken_for_dead_instruments():
    random, hours = np.random.default_rng(0), np.arange(400)
    daylight = np.maximum(np.sin(hours * np.pi / 12), 0) * random.uniform(0.7, 1, 400)
    rain = np.repeat(random.random(40) < 0.3, 10) * random.uniform(1, 3, 400)
    assert dropped(np.round(np.column_stack([daylight, rain]), 3)) == []
