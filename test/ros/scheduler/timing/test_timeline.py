import pytest

from sensor_scheduler.ros.scheduler.timing.timeline import Now, Tick, Timeline

EPOCH = 1_800_000_000


def wall(seconds, offset=0.0, interrupted=0.0):
    steady = round(seconds * 1e9)
    return Now(steady + round((EPOCH + offset) * 1e9), False, steady, steady + round(interrupted * 1e9))


def simulated(seconds):
    return Now(round(seconds * 1e9), True, 5, 5)


def test_lateness_does_not_add_up():
    timeline = Timeline()
    ticks = [timeline.tick(wall(0.1 * k + 0.03 * bool(k)), 0.1) for k in range(1000)]
    assert ticks[-1] == Tick(pytest.approx(EPOCH + 99.9, abs=1e-6))
    assert timeline.wait(wall(99.96)) == 40_000_000
    assert timeline.tick(wall(99.99), 0.1) is None


def test_ticks_that_passed_unseen_are_counted_and_not_run():
    timeline = Timeline()
    timeline.tick(wall(0), 0.1)
    assert timeline.tick(wall(2.15), 0.1) == Tick(pytest.approx(EPOCH + 2.1, abs=1e-6), missed=20)
    assert timeline.tick(wall(2.16), 0.1) is None


@pytest.mark.parametrize("offset", [-60.0, 5 * 365 * 86_400.0])
def test_setting_the_system_clock_relabels_the_steps_once_and_misses_none(offset):
    timeline = Timeline()
    timeline.tick(wall(0), 0.1)
    assert timeline.tick(wall(0.05, offset), 0.1) is None
    stamp = pytest.approx(EPOCH + offset + 0.1, abs=1e-6)
    assert timeline.tick(wall(0.1, offset), 0.1) == Tick(stamp, clock_step=offset)
    assert timeline.tick(wall(0.2, offset), 0.1).clock_step == 0


def test_an_interruption_between_reading_two_clocks_is_no_clock_step():
    timeline = Timeline()
    timeline.tick(wall(0), 1.0)
    assert timeline.tick(wall(1, interrupted=0.5), 1.0) == Tick(EPOCH + 1)


def test_simulated_time_restarts_when_it_leaves_the_step_backwards_and_waits_at_zero():
    timeline = Timeline()
    assert timeline.wait(simulated(0)) is None
    assert timeline.tick(simulated(110), 0.1) == Tick(110)
    assert timeline.tick(simulated(110.05), 0.1) is timeline.tick(simulated(110.01), 0.1) is None
    assert timeline.tick(simulated(0), 0.1) is None
    assert timeline.tick(simulated(100), 0.1) == Tick(100, restart=True)
    assert timeline.tick(wall(200), 0.1) == Tick(EPOCH + 200, restart=True)


def test_a_shorter_period_cuts_the_current_step_and_a_longer_one_does_not_stretch_it():
    timeline = Timeline()
    timeline.tick(simulated(10), 3600)
    timeline.shorten(simulated(500), 1)
    assert timeline.tick(simulated(500), 1) == Tick(500)
    timeline.shorten(simulated(500.5), 1e100)
    assert timeline.tick(simulated(501), 1e100) == Tick(501)
