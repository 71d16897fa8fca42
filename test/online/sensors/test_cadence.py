import numpy as np
import pytest

from sensor_scheduler.online.sensors.cadence import fit_cadence

STEP, EPOCH = 0.1, 1.7e9


def stamps(period, numbers, phase=0.05, jitter=0.0, seed=0):
    noise = jitter * np.random.default_rng(seed).normal(size=len(numbers))
    return (EPOCH + phase + period * np.array(numbers) + noise).tolist()


@pytest.mark.parametrize("period", [0.15, 0.25, 1.0, 7.3])
@pytest.mark.parametrize("numbers", [range(8), [0, 1, 3, 4, 5, 8], [0, 3, 10, 12, 19]], ids=["all", "lossy", "sparse"])
def test_period_is_found_whatever_readings_went_unheard(period, numbers):
    assert fit_cadence(stamps(period, numbers, jitter=0.001), STEP).period == pytest.approx(period, rel=0.01)


def test_one_reading_that_was_held_up_is_passed_over():
    times = stamps(1.0, range(8))
    times[5] += 0.3
    assert fit_cadence(times, STEP).period == pytest.approx(1.0)


@pytest.mark.parametrize("period", [0.01, 0.067, 0.1])
def test_sensor_that_reads_in_every_step_has_no_cadence(period):
    assert fit_cadence(stamps(period, range(8), jitter=0.001), STEP) is None


def test_hinted_period_needs_one_stamp_and_gives_way_to_the_true_one():
    assert np.flatnonzero(fit_cadence(stamps(1, [0]), STEP, 1.0).chances(EPOCH, STEP, 25)).tolist() == [0, 10, 20]
    assert fit_cadence(stamps(0.7, range(6)), STEP, 1.0).period == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("phase", "jitter", "slot"), [(0.3, 0, 3), (0.3, 0.003, 2), (0.299, 0.003, 2), (0.35, 0.003, 3)]
)
def test_reading_on_a_boundary_counts_for_the_one_slot_that_is_sure_of_it(phase, jitter, slot):
    chances = fit_cadence(stamps(1, range(8), phase, jitter), STEP).chances(EPOCH + 8, STEP, 10)
    assert np.flatnonzero(chances).tolist() == [slot]
    assert chances[slot] > 0.95
