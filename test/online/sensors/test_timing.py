"""Slow, late, lossy and cold drivers against the loop, with and without gates."""

import numpy as np
import pytest

from sensor_scheduler.online.status import Level
from support.drivers import Bench, Driver, paid_and_fused
from support.missions import masks, rivals, run, start, walks

SCARCE = {"energy": 4, "window": 50}


def bench(driver, budget=SCARCE, hints=None, policy="greedy"):
    model = walks(["gps"])
    model["sensors"][0] |= hints or {}
    return Bench(
        start(model, budget, period=0.1, policy=policy, horizon=1 if policy == "greedy" else 3), {"gps": driver}
    )


def report(bench, name="gps"):
    return bench.loop.status().sensors[name]


@pytest.mark.parametrize(
    ("period", "phase", "gate"), [(1.0, 0.55, None), (1.0, 0.3, "new"), (0.37, 0.1, "new"), (0.1, 0.0, None)]
)
def test_paid_slots_of_a_slow_sensor_bring_readings_at_any_rate_and_phase(period, phase, gate):
    rover = bench(Driver(period, phase, jitter=0.003, gate=gate))
    rover.run(70)
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 6 and fused >= paid - 1
    assert report(rover).level == Level.OK
    assert float(report(rover).values.get("rate", 10)) == pytest.approx(1 / period, rel=0.01)


def test_slow_sensor_without_stamps_is_timed_by_its_arrivals():
    rover = bench(Driver(1.0, 0.42, stamped=False, gate="new"))
    rover.run(70)
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 6 and fused >= paid - 1


@pytest.mark.parametrize("hints", [{"rate": 1}, {}], ids=["hinted", "learned"])
def test_slow_sensor_behind_a_gate_that_never_reports_is_found_by_its_paid_slots(hints):
    rover = bench(Driver(1.0, 0.55, gate="released"), {"energy": 3, "window": 13}, hints)
    rover.run(60 if hints else 300)
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 9 and fused >= paid - 1


def test_new_rate_of_a_restarted_driver_is_learned():
    rover = bench(Driver(1.0, 0.55, gate="new"))
    rover.run(100)
    rover.drivers["gps"].period = 0.73
    rover.run(130)
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 6 and fused >= paid - 1


def test_steps_that_a_slow_sensor_cannot_use_go_to_the_others():
    loop = start(walks("ab", W=[10, 0.1]), {"per_step": 1}, period=0.1)
    team = Bench(loop, {"a": Driver(0.5, 0.25), "b": Driver()})
    team.run(60)
    assert masks(team.run(50)).sum(0).tolist() == [10, 40]


def test_slots_that_a_policy_wastes_on_a_slow_sensor_are_reported():
    rover = bench(Driver(1.0, 0.55), policy="all_on")
    rover.run(100)
    assert float(report(rover).values["yield"]) < 0.2
    assert (report(rover).level, report(rover).values["rate"]) == (Level.WARN, "1")
    assert "gps leaves many paid slots empty: it is slower than the steps" in report(rover).message


def test_irregular_sensor_gets_no_rate_and_is_reported():
    loop, rng = start(walks("a"), period=0.1, policy="all_on"), np.random.default_rng(0)
    rates = 0
    for step in range(300):
        loop.begin_step(step * 0.1)
        if rng.random() < 0.3:
            loop.add_reading("a", 0, (step + rng.random()) * 0.1)
        loop.end_step()
        rates += "rate" in loop.status().sensors["a"].values
    assert rates < 15
    assert "empty" in loop.status().sensors["a"].message


@pytest.mark.parametrize("latency", [0.15, 1.2])
def test_gate_passes_just_the_late_readings_that_the_filter_fuses(latency):
    rover = bench(Driver(latency=latency, gate="new"), {"energy": 2, "window": 20})
    rover.run(70)
    crossed = rover.drivers["gps"].crossed
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 9 and fused >= paid - 1
    assert rover.drivers["gps"].crossed - crossed <= 2 * (paid + 1)  # it reads twice in a step
    assert report(rover).level == Level.OK
    assert float(report(rover).values["latency"]) == pytest.approx(latency)


def test_hinted_latency_beyond_the_lag_loses_no_reading():
    rover = bench(Driver(latency=4), hints={"latency": 4}, policy="all_on")
    rover.run(80)
    assert "too late" not in report(rover).values and report(rover).level == Level.OK


def test_clock_that_is_far_behind_is_not_taken_for_a_latency():
    rover = bench(Driver(latency=5), policy="all_on")
    rover.run(100)
    assert "about 5 s in the past" in report(rover).message


@pytest.mark.parametrize("hints", [{"warm_up": 0.33}, {}], ids=["hinted", "learned"])
def test_cold_driver_is_held_on_until_it_gives_a_reading(hints):
    rover = bench(Driver(warm_up=0.33, gate="new"), {"energy": 10, "window": 40}, hints)
    rover.run(0 if hints else 150)
    records = rover.run(120)
    runs = "".join("x" if r.fused else "-" if r.active else " " for r in records).split()[1:-1]
    assert len(runs) >= 3 and all(run.startswith("---x") for run in runs)
    assert float(report(rover).values["warm_up"]) == pytest.approx(0.3)
    assert report(rover).level == Level.OK


def test_driver_with_latency_is_not_stopped_before_its_paid_reading_is_out():
    rover = bench(Driver(warm_up=0, latency=0.25, gate="new"), {"energy": 8, "window": 40})
    rover.run(100)
    paid, fused = paid_and_fused(rover, "gps", 100)
    assert paid >= 15 and fused >= paid - 2


def test_dead_driver_is_not_held_on_for_ever_longer():
    rover = bench(Driver(warm_up=1e6, gate="new"), (), policy="round_robin")
    rover.run(100)
    assert "warm_up" not in report(rover).values and "silent" in report(rover).message


@pytest.mark.parametrize(("loss", "chosen"), [(0.0, "s0"), (0.6, "s1")])
def test_better_sensor_gives_way_where_its_link_loses_too_much(loss, chosen):
    team = Bench(
        start(rivals(0.5, 0.7), {"per_step": 1}, period=0.1), {"s0": Driver(0.1, 0.05, loss=loss), "s1": Driver()}
    )
    team.run(80)
    assert masks(team.run(60), [chosen]).mean() > 0.9


def test_lossy_link_is_reported_with_its_yield_and_is_not_called_silent():
    rover = bench(Driver(0.1, 0.05, loss=0.5), policy="all_on")
    rover.run(60)
    states = [rover.run(1) and report(rover).values["state"] for _ in range(100)]
    assert states.count("silent") <= 5
    assert float(report(rover).values["arrival"]) == pytest.approx(0.5, abs=0.15)
    assert "its link loses readings" in report(rover).message


def test_losses_that_the_model_declares_raise_no_alarm():
    rover = bench(Driver(0.1, 0.05, loss=0.4), hints={"arrival": 0.6}, policy="all_on")
    rover.run(30)
    assert np.mean([rover.run(1) and report(rover).level == Level.OK for _ in range(100)]) > 0.8


def test_ideal_sensors_have_a_full_yield_and_nothing_else_to_learn():
    loop = start(walks("abc"), {"per_step": 1})
    run(loop, 30)
    values = loop.status().sensors["a"].values
    assert (values["paid"], values["yield"]) == ("10", "1")
    assert not {"rate", "latency", "warm_up", "arrival"} & set(values)


def test_no_alarm_before_publishers_could_have_matched():
    loop = start(walks("ab"), period=0.1)
    run(loop, 30, dead="ab")
    status = loop.status()
    assert {status.filter.level, *(report.level for report in status.sensors.values())} == {Level.OK}
    run(loop, 30, first=30, dead="ab")
    assert "no sensor answers" in loop.status().filter.message
