import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.grid import on_grid, table_step, usual_step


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


@pytest.mark.parametrize("stray", [[273], [273, 7000, 7300], [1800]])
def test_a_stray_row_does_not_move_the_step(stray):
    assert usual_step(np.append(3600.0 * np.arange(40), stray)) == 3600


def test_a_restart_does_not_move_the_step_but_rounded_stamps_do():
    assert usual_step(3600.0 * np.arange(40) + 500 * (np.arange(40) > 20)) == 3600
    assert usual_step(np.round(0.01005 * np.arange(2000), 3)) == 0.01005


def test_sensors_out_of_phase_share_their_steps_despite_jitter():
    random, steps = np.random.default_rng(0), np.arange(300.0)
    blocks = [(0.1 * (steps + phase + random.uniform(-0.03, 0.03, 300)), steps[:, None]) for phase in (0, 0.3, 0.65)]
    np.testing.assert_array_equal(on_grid("abc", blocks, table_step(blocks)).values, np.c_[steps, steps, steps])


def test_rows_with_most_cells_missing_keep_their_spacing():
    values = np.where(np.random.default_rng(0).random((200, 3)) < 0.8, np.nan, 1.0)
    assert table_step([(5.0 * np.arange(200), values)]) == 5


TWO_RATES = np.append(21600.0 * np.arange(25), 21600 * 24 + 10.0 * np.arange(1, 36))
IRREGULAR = np.cumsum(np.random.default_rng(0).exponential(1, 40_000))


@pytest.mark.parametrize("stamps", [TWO_RATES, IRREGULAR], ids=["two rates", "irregular"])
def test_a_mostly_empty_grid_is_refused_unless_the_step_was_chosen(stamps):
    blocks = [(stamps, np.ones((len(stamps), 1)))]
    with pytest.raises(InputError, match=r"of them empty.*such as --dt"):
        on_grid(["a"], blocks, usual_step(stamps), chosen=False)
    assert len(on_grid(["a"], blocks, usual_step(stamps))) > len(stamps)


def test_one_long_outage_is_only_noted():
    stamps = np.append(np.arange(50.0), 5000 + np.arange(50))
    assert "--dt" in on_grid(["a"], [(stamps, np.ones((100, 1)))], 1, chosen=False).notes[0]
