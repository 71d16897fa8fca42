"""The real node under clocks that pause, jump and race, over DDS."""

import signal
import threading
import time
from itertools import pairwise

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from std_msgs.msg import Float64

from support.team import PERIOD, START, Team, hard_model, walkers

# A test may not set the machine's time, so this runs the real node with an offset on all that it reads of it.
NODE_WITH_A_SETTABLE_CLOCK = """
import sys
from sensor_scheduler.ros.run import run

def create():
    from rclpy.duration import Duration
    from std_msgs.msg import Float64
    from sensor_scheduler.ros.scheduler.node import SchedulerNode

    node = SchedulerNode()
    clock, true_now = node.get_clock(), node.get_clock().now
    def set_offset(message):
        clock.now = lambda: true_now() + Duration(seconds=message.data)
    node.create_subscription(Float64, "offset", set_offset, 10)
    return node

sys.exit(run(create))
"""


def test_without_a_clock_or_with_a_frozen_one_there_are_no_steps_but_a_reason_and_then_a_clean_resume(ros):
    team = Team(ros, walkers())
    team.status("node", "no time has come on /clock yet")
    assert not team.schedules

    team.step(3)
    team.status("node", "/clock stands still")
    time.sleep(9)
    team.status("node", "/clock stands still")
    assert len(team.schedules) == 3

    team.step(3)
    assert [schedule["step"] for schedule in team.schedules] == list(range(6))
    assert [schedule["stamp"] for schedule in team.schedules] == pytest.approx(START + PERIOD * np.arange(6))
    assert team.process.output.count("stands still") == 1


def test_a_clock_that_goes_back_during_a_solve_resets_the_estimate_and_the_ledger(ros):
    model = hard_model()
    team = Team(ros, model, [{"per_step": 6}, {"battery": 600, "steps": 100}], horizon=6, time_limit=600.0, gap=0.0)
    team.step(at=110.0)
    first = team.finish()
    team.measure(*[1.0] * 40)
    assert any(team.finish()["estimate"])
    team.measure(*[1.0] * 40)

    schedule = team.step(at=100.0)
    assert (schedule["step"], schedule["stamp"]) == (0, 100.0)
    again = team.finish()
    assert (again["estimate"], again["variance"]) == (first["estimate"], first["variance"])
    assert sum(again["energy_left"].values()) == 600 - len(again["active"])
    team.logs("time went back")


def test_masks_keep_their_pace_when_the_system_clock_is_set_and_each_change_is_reported_once(ros, tmp_path):
    script = tmp_path / "settable.py"
    script.write_text(NODE_WITH_A_SETTABLE_CLOCK)
    offsets = ros.publisher(Float64, "offset")
    team = Team(ros, walkers(), executable=script, use_sim_time=False, rate=20)
    team.wait_for_steps(2)
    started = time.monotonic()
    for offset in (-60.0, 5 * 365 * 86_400.0):
        offsets.publish(Float64(data=offset))
        ros.wait_until(lambda offset=offset: abs(team.schedules[-1]["stamp"] - time.time() - offset) < 30)
        team.wait_for_steps(3)

    steps = [schedule["step"] for schedule in team.schedules]
    assert all(later > earlier for earlier, later in pairwise(steps))
    assert steps[-1] - steps[1] < 20 * (time.monotonic() - started + 30)
    assert team.process.output.count("the system clock was set") == 2
    assert "set 60.0 s back" in team.process.output


def test_a_stopped_node_predicts_over_the_steps_that_it_missed_and_repays_what_the_gates_spent(ros):
    budget = {"sensors": ["a"], "energy": 20, "window": 40}
    team = Team(ros, walkers("ab"), budget, gates_default_on=True)
    team.step(2)
    team.process.send_signal(signal.SIGSTOP)
    threading.Timer(0.2, team.process.send_signal, [signal.SIGCONT]).start()

    assert team.step(at=team.now + 21 * PERIOD)["step"] == 22
    assert team.finish()["variance"] == pytest.approx([1 + 22, 1 + 2.2])
    team.step(15)
    assert not any("a" in schedule["active"][0] for schedule in team.schedules[3:])
    team.step_until(lambda schedule: "a" in schedule["active"][0])
    assert team.status("solver")["missed steps"] == "20"


def test_a_clock_at_a_kilohertz_and_long_solves_starve_neither_steps_nor_readings(ros):
    team = Team(ros, hard_model(), {"per_step": 6}, horizon=6, time_limit=0.08, gap=0.0)
    team.step()
    for step in range(1, 11):
        for millisecond in range(1, 100):
            ros.set_clock(team.now + millisecond / 1000)
            if millisecond == 50:
                team.measure(*[1.0] * 40)
            time.sleep(0.001)
        record = team.finish()
        assert (record["step"], len(record["fused"])) == (step - 1, 6)
        assert team.schedules[-1]["stamp"] == pytest.approx(START + step * PERIOD)
