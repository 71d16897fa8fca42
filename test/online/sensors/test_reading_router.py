import numpy as np
import pytest

from sensor_scheduler.online.sensors.reading_router import MAX_HELD_READINGS
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.model import parse_model
from support.missions import rivals, start, walks
from support.teams import rover, sensor, team


def play(arrivals, model=None, budget=(), **settings):
    """Run steps that start at 1.0, 1.1, ...; each gets a list of add_reading's arguments."""
    loop = start(model or rivals(1), budget, period=0.1, policy="round_robin", **settings)
    for step, readings in enumerate(arrivals):
        loop.begin_step(1 + step * 0.1)
        for reading in readings:
            loop.add_reading(*reading)
        record = loop.end_step()
    return record, loop.status()


def assert_same(record, expected):
    np.testing.assert_allclose(record.estimate, expected.estimate, rtol=1e-12)
    np.testing.assert_allclose(record.covariance, expected.covariance, rtol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e308, "text", None, [[1], [1, 2]]])
def test_bad_numbers_are_dropped_and_counted(bad):
    record, status = play([[("s0", 1.0)], [("s0", bad)], [("s0", bad)], [("s0", 1.1)]])
    assert_same(record, play([[("s0", 1.0)], [], [], [("s0", 1.1)]])[0])
    assert status.sensors["s0"].values["not finite"] == "2"


def test_reading_of_the_wrong_size_or_an_unknown_sensor_is_counted():
    record, status = play([[("s0", [1, 2]), ("nobody", 1)]])
    assert record.fused == ()
    assert status.sensors["s0"].values["wrong size"] == status.filter.values["unknown sensors"] == "1"


def test_measurements_of_the_wrong_length_are_dropped_and_nan_means_absent():
    loop = start(walks("abc"))
    loop.begin_step(0)
    loop.add_measurements([1, 2])
    loop.add_measurements([np.nan, np.inf, 2])
    assert loop.end_step().fused == ("c",)
    status = loop.status()
    assert "3 sensor rows" in status.filter.message
    assert [report.level for report in status.sensors.values()] == [Level.OK, Level.WARN, Level.OK]


def test_late_readings_give_the_estimate_of_in_order_delivery_and_none_counts_twice():
    shuffled = [[("s0", 5, 1.0)], [], [("s0", 7, 1.2), ("s0", 6, 1.1)], [("s0", 99, 1.2), ("s0", 8, 0)]]
    record, status = play(shuffled)
    assert_same(record, play([[("s0", value)] for value in (5, 6, 7, 8)])[0])
    assert status.sensors["s0"].values["duplicates"] == "1"


@pytest.mark.parametrize("seed", range(5))
def test_any_delays_within_the_lag_give_the_same_estimate_with_the_gate_on(seed):
    rng = np.random.default_rng(seed)
    prompt, delayed = [[] for _ in range(30)], [[] for _ in range(30)]
    for step in range(25):
        for name in "abc":
            reading = name, rng.normal() * rng.choice([1, 1, 30]), 1.05 + step * 0.1
            prompt[step].append(reading)
            delayed[step + rng.integers(6)].append(reading)
    options = {"model": walks(A=rng.normal(size=(3, 3)) / 2), "budget": {"per_step": 2}, "gate": 3}
    assert_same(play(delayed, **options)[0], play(prompt, **options)[0])


def test_late_reading_is_judged_by_its_own_steps_mask():
    options = {"model": walks("ab"), "budget": {"per_step": 1}}  # a is on at 1.0, and b at 1.1
    record, _ = play([[], [("a", 4, 1.05), ("b", 4, 1.05)]], **options)
    assert record.estimate.tolist() == pytest.approx([2, 0])


def test_reading_older_than_the_lag_is_counted_and_its_delay_named():
    record, status = play([[], [], [], [("s0", 4, 1.0)]], lag=0.2)
    assert record.estimate[0] == 0
    assert status.sensors["s0"].values["too late"] == "1"
    assert "0.3 s in the past" in status.sensors["s0"].message
    assert play([[], [], [("s0", 4, 1.0)]], lag=0.2)[0].estimate[0] == pytest.approx(2)


def test_late_reading_is_fused_under_its_own_steps_model():
    loop = start(walks("ab"))
    loop.begin_step(10)
    loop.end_step()
    loop.documents.set_model(parse_model(walks("cba")))
    loop.begin_step(11)
    loop.add_reading("a", 4, 10.5)
    assert loop.end_step().estimate.tolist() == pytest.approx([0, 0, 2])


def test_newest_of_several_readings_in_a_step_is_fused_whatever_their_order():
    readings = [("s0", 2, 1.01), ("s0", 6, 1.09), ("s0", 4, 1.05)]
    assert play([readings])[0].estimate[0] == play([readings[::-1]])[0].estimate[0] == pytest.approx(3)
    assert play([[("s0", 2), ("s0", 6)]])[0].estimate[0] == pytest.approx(3)


def test_reading_stamped_in_the_next_step_waits_for_it():
    assert_same(play([[("s0", 4, 1.11)], []])[0], play([[], [("s0", 4)]])[0])


def test_unstamped_reading_between_steps_never_changes_a_record_that_is_out():
    loop = start(rivals(1))
    loop.begin_step(10)
    loop.end_step()
    loop.add_reading("s0", 3, now=10.9)
    loop.begin_step(11)
    record = loop.end_step()
    assert (record.fused, record.estimate[0]) == (("s0",), pytest.approx(2))


def test_sensor_with_a_clock_ahead_is_named_with_its_offset_and_others_still_fuse():
    loop = start(walks("ab"), period=0.1, policy="round_robin")
    for step in range(50):
        now = 100.02 + step * 0.1
        loop.begin_step(100 + step * 0.1)
        loop.add_reading("a", 1, now + 3, now=now)
        loop.add_reading("b", 1, now, now=now)
        assert loop.end_step().fused == ("b",)
    report = loop.status().sensors["a"]
    assert report.level == Level.WARN
    assert "a stamps its readings about 3 s ahead" in report.message


def test_readings_that_pile_up_while_the_loop_is_stalled_are_bounded():
    loop = start(rivals(1))
    loop.begin_step(0)
    for now in np.arange(2, 1002.0):
        loop.add_reading("s0", 1, now, now=now)
    assert loop.status().sensors["s0"].values["superseded"] == str(1000 - MAX_HELD_READINGS)


def test_reading_brings_its_own_noise_unless_that_is_unusable():
    assert play([[("s0", 4, None, [[3]])]])[0].estimate[0] == pytest.approx(1)
    for V in (0, -1, np.nan, [1, 1]):
        record, status = play([[("s0", 4, None, V)]])
        assert record.estimate[0] == pytest.approx(2)
        assert "covariance" in status.sensors["s0"].message


def test_own_noise_of_several_rows_is_a_matrix_or_a_diagonal():
    model = {"A": 1, "W": 1, "P0": 1, "sensors": [{"name": "gps", "C": np.eye(2), "V": 1}]}
    for V in ([3, 1], [[3, 0], [0, 1]]):
        assert play([[("gps", [4, 4], None, V)]], model)[0].estimate.tolist() == pytest.approx([1, 2])
    assert play([[("gps", [4, 4], None, [[1, 2], [2, 1]])]], model)[0].estimate.tolist() == pytest.approx([2, 2])


def test_gate_drops_a_lone_outlier():
    steady = [[("s0", 0.1)]] * 5
    record, status = play([*steady, [("s0", 160)], *steady * 2], gate=4)
    assert_same(record, play([*steady, [], *steady * 2])[0])
    assert status.sensors["s0"].values["outliers"] == "1"
    assert status.sensors["s0"].level == Level.OK
    assert "sends outliers" in play([*steady, [("s0", 160)]] * 3 + steady * 2, gate=4)[1].sensors["s0"].message
    assert play([*steady, [("s0", 160)]])[0].fused == ("s0",)  # there is no gate unless one is asked for


def test_gate_does_not_lock_a_sensor_out_after_a_true_jump():
    record, _ = play([[("s0", 0)]] * 5 + [[("s0", 160)]] * 15, gate=4)
    assert record.fused == ("s0",)
    assert record.estimate[0] == pytest.approx(160, abs=0.5)


def test_control_input_is_held_until_replaced_and_a_bad_one_is_dropped():
    loop = start(rivals(1, B=[[2]]), {"per_step": 0})
    estimates = []
    for step, u in enumerate([[1], None, [np.nan], [1, 2], [-3], None]):
        loop.begin_step(step)
        if u:
            loop.set_control(u)
        estimates.append(loop.end_step().estimate[0])
    assert estimates == [0, 2, 4, 6, 8, 2]
    assert "control input is dropped" in loop.status().filter.message


@pytest.mark.parametrize(("stamp", "fused"), [(1.11, True), (1.13, False), (1.1, False)])
def test_paid_slot_that_is_empty_takes_a_reading_from_just_after_its_end(stamp, fused):
    options = {"model": walks("ab"), "budget": {"per_step": 1}}  # a is on at 1.0, and b at 1.1
    assert play([[], [("a", 4, stamp)]], **options)[0].estimate[0] == pytest.approx(2 * fused)
    assert play([[("a", 2, 1.05)], [("a", 4, stamp)]], **options)[0].estimate[0] == pytest.approx(1)


def test_axis_whose_variance_is_unknown_takes_the_sensors_own():
    model = {"A": 1, "W": 1, "P0": 1, "sensors": [{"name": "gps", "C": np.eye(2), "V": 1}]}
    record, status = play([[("gps", [4, 4], None, [3, np.nan])]], model)
    assert record.estimate.tolist() == pytest.approx([1, 2])
    assert status.sensors["gps"].level == Level.OK


def test_all_of_a_robots_readings_count_unless_stamp_and_target_both_repeat():
    def ranged(*readings):
        loop = start(team(rover("r", sensor("range", to=["a", "b"]), start_sigma=1)), period=0.5, gate=0)
        loop.begin_step(10)
        for stamp, target in readings:
            loop.add_reading("r/range", {"a": 3.6, "b": 7.3}[target], stamp, target=target)
        return loop.end_step().variance.sum(), loop.status().sensors["r/range"].values.get("duplicates")

    one, repeated = ranged((10.1, "a")), ranged((10.1, "a"), (10.1, "a"))
    assert repeated == (one[0], "1")
    for other in ((10.1, "b"), (10.2, "a")):
        variance, duplicates = ranged((10.1, "a"), other)
        assert variance < one[0] and duplicates is None


@pytest.mark.parametrize(("reach", "says_so", "state"), [(1, False, "ok"), (50, True, "ok"), (50, False, "silent")])
def test_sensor_is_silent_only_with_a_target_in_view_and_no_empty_message(reach, says_so, state):
    model = team(rover("r", sensor("range", to=["a", "b"], view={"range": reach})))
    loop = start(model, {"active": True}, period=0.5, policy="round_robin")
    for step in range(12):
        loop.begin_step(10 + step / 2)
        if says_so:
            loop.add_reading("r/range", [], 10.1 + step / 2)
        loop.end_step()
    assert loop.status().sensors["r/range"].values["state"] == state


def test_measurements_of_sensors_that_are_off_are_heard_and_checked_but_not_fused():
    loop = start(walks("abcd"), [{"sensors": ["b", "c", "d"], "active": False}], policy="round_robin")
    for step in range(3):
        loop.begin_step(step)
        loop.add_measurements([1, 1, np.inf, np.nan], now=step + 0.5)
        assert loop.end_step().fused == ("a",)
    counts = [(one.values["received"], one.values.get("not finite")) for one in loop.status().sensors.values()]
    assert counts == [("3", None), ("3", None), ("0", "3"), ("0", None)]
