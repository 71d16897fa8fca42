"""The step timer's thread beside a real executor."""

import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from sensor_scheduler.ros.scheduler.timing.callback_groups import LockedGroup
from sensor_scheduler.ros.scheduler.timing.step_timer import StepTimer
from support.team import Team, walkers

NODE_WITH_A_FAULT = """
import sys
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.ros.scheduler_node import main

Loop.end_step = lambda _: 1 / 0
sys.excepthook = lambda kind, *_: print("ended by", kind.__name__)
sys.exit(main())
"""


@pytest.fixture
def ticking(ros):
    group, made = LockedGroup(), []

    def start(period, on_tick):
        made.append(StepTimer(ros.node, group.lock, on_tick, lambda: None))
        made[-1].set_period(period)
        made[-1].start()
        return made[-1], group

    yield start
    for timer in made:
        timer.close()


def test_ticks_that_overrun_neither_overlap_a_callback_nor_starve_it(ros, ticking):
    calls = []

    def slow(name):
        calls.append(name)
        time.sleep(0.003)
        calls.append(name)

    _, group = ticking(0.001, lambda _: slow("tick"))
    ros.node.create_timer(0.001, lambda: slow("timer"), callback_group=group)
    ros.wait_until(lambda: min(calls.count("tick"), calls.count("timer")) > 100)
    assert calls[:200:2] == calls[1:200:2]


def test_a_slow_job_waits_for_the_tick_that_is_near_and_a_quick_one_does_not(ros, ticking):
    calls = []

    def job(name):
        calls.append(name)
        yield

    timer, _ = ticking(3600, lambda _: calls.append("tick"))
    ros.wait_until(lambda: calls)
    time.sleep(0.1)
    timer.jobs.start("slow", job("slow"), stretch=7200)
    timer.jobs.start("quick", job("quick"))
    ros.wait_until(lambda: "quick" in calls)
    timer.set_period(0.05)
    ros.wait_until(lambda: "slow" in calls)
    assert calls[:3] == ["tick", "quick", "tick"]


def test_a_fault_in_a_tick_ends_the_node_and_does_not_leave_it_looking_alive(ros, tmp_path):
    script = tmp_path / "faulty.py"
    script.write_text(NODE_WITH_A_FAULT)
    team = Team(ros, walkers(), executable=script, use_sim_time=False)
    assert team.process.wait(60) == 1
    assert "ended by ZeroDivisionError" in team.process.output
