import numpy as np
from pytest import approx

from sensor_scheduler.offline.simulation.drivers import Sample, SimulatedDrivers
from sensor_scheduler.problem.sensor import Sensor
from sensor_scheduler.problem.source import Timing

PERIOD = 0.1


def play(masks, **timing):
    """Return one sensor's deliveries, each with the step in which it arrived, and its yield."""
    drivers = SimulatedDrivers([Sensor("s", slice(0, 1), timing=Timing(**timing))], PERIOD)

    def read(sensors, shares, wanted):
        return [(i, Sample("s", None, np.zeros(1))) for i in np.flatnonzero(wanted)]

    steps = [drivers.step(k * PERIOD, np.array([on], bool), read) for k, on in enumerate(masks)]
    return [(k, delivery) for k, arrived in enumerate(steps) for delivery in arrived], drivers.yields().get("s")


def stamps(deliveries):
    return np.array([delivery.stamp for _, delivery in deliveries])


def test_an_ideal_sensor_reads_at_the_end_of_each_step_in_which_it_is_on():
    deliveries, share = play([1, 0, 1])
    assert ([k for k, _ in deliveries], share) == ([0, 2], 1)
    assert stamps(deliveries) == approx([0.1, 0.3], abs=1e-5)


def test_a_slow_sensor_keeps_its_rate_whether_it_is_on_or_not():
    always, share = play([1] * 100, rate=1.3)
    assert np.diff(stamps(always)) == approx(1 / 1.3)
    assert share == 0.13
    assert stamps(play([0] * 100, rate=1.3)[0]) == approx(stamps(always))


def test_a_fast_sensor_gives_several_readings_for_one_slot():
    deliveries, share = play([1] * 4, rate=25)
    assert (len(deliveries), share) == (10, 1)


def test_a_late_reading_arrives_in_a_later_step_with_its_own_stamp():
    ((step, delivery),), _ = play([1, 0, 0, 0], latency=0.2)
    assert (step, delivery.arrival - delivery.stamp) == (2, approx(0.2))


def test_a_sensor_warms_up_again_each_time_that_it_is_switched_on():
    deliveries, share = play([1, 1, 1, 1, 0, 1, 1, 0, 1, 1, 1], warm_up=0.2)
    assert ([k for k, _ in deliveries], share) == ([2, 3, 10], 3 / 9)


def test_the_same_readings_are_lost_under_any_masks():
    always, share = play([1] * 1000, arrival=0.6)
    assert share == approx(0.6, abs=0.04)
    assert [k for k, _ in play([1, 0] * 500, arrival=0.6)[0]] == [k for k, _ in always if k % 2 == 0]
