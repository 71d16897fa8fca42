import numpy as np
import pytest

from sensor_scheduler.online.status import Level
from support.missions import masks, rivals, run, start, walks


def test_dead_sensors_slot_goes_to_others_until_a_probe_finds_it_back():
    loop = start(rivals(0.1, 1), {"per_step": 1}, horizon=1)
    assert masks(run(loop, 5))[:, 0].all()
    on = masks(run(loop, 60, first=5, dead={"s0"}))
    assert (on.sum(1) == 1).all()
    assert np.flatnonzero(on[:, 0]).tolist() == [0, 1, 2, 10, 26, 58]
    report = loop.status().sensors["s0"]
    assert (report.level, report.values["state"]) == (Level.WARN, "silent")
    assert report.message == "s0 is silent: its driver or its link is down"
    assert masks(run(loop, 66, first=65))[-4:, 0].all()
    assert loop.status().sensors["s0"].level == Level.OK


def test_reading_from_a_silent_sensor_that_is_off_takes_it_back_at_once():
    loop = start(rivals(0.1, 1), {"per_step": 1}, horizon=1)
    assert run(loop, 5, dead={"s0"})[-1].active == ("s1",)
    assert "check its topic" in loop.status().sensors["s0"].message
    loop.add_reading("s0", 0, 104.5)
    assert run(loop, 1, first=5)[0].active == ("s0",)


def test_dear_silent_sensor_is_saved_up_for_and_probed():
    model = walks("ab", [3, 1], W=[9, 0.1])
    on = masks(run(start(model, {"energy": 30, "window": 30}, horizon=3), 70, dead={"a"}))
    assert 1 <= on[30:, 0].sum() <= 3


def test_masks_use_the_whole_budget_when_nothing_answers():
    loop = start(walks("abcde"), {"per_step": 2}, horizon=1)
    assert (masks(run(loop, 25, dead="abcde")).sum(1) == 2).all()
    assert "no sensor answers" in loop.status().filter.message
    run(loop, 1, first=25)
    assert {report.values["state"] for report in loop.status().sensors.values()} == {"ok"}


def test_demands_still_hold_for_a_silent_sensor():
    loop = start(rivals(1, 1), [{"per_step": 1}, {"sensors": ["s0"], "max_off": 2}], horizon=2)
    assert masks(run(loop, 21, dead={"s0"}))[:, 0].reshape(7, 3).any(1).all()


def test_silence_is_ignored_where_that_is_asked_for():
    loop = start(rivals(0.1, 1), {"per_step": 1}, horizon=1, silent_after=0)
    assert masks(run(loop, 10, dead={"s0"}))[:, 0].all()


@pytest.mark.parametrize(("true_noise", "fits"), [(1, True), (4, False)])
def test_innovations_show_whether_the_model_fits_and_which_sensor_does_not(true_noise, fits):
    rng, loop, x = np.random.default_rng(0), start(walks("ab"), policy="round_robin", horizon=1), np.zeros(2)
    for step in range(150):
        loop.begin_step(step)
        loop.add_measurements(x + rng.normal(size=2) * [true_noise, 1])
        loop.end_step()
        x += rng.normal(size=2) * 0.1**0.5
    status = loop.status()
    assert ("the model does not fit" not in status.filter.message) == fits
    assert (status.sensors["a"].level == Level.OK) == fits
    assert status.sensors["b"].level == Level.OK
