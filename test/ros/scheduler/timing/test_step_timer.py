"""The metronome's thread beside a real executor."""

import threading
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from std_msgs.msg import Empty

from sensor_scheduler.ros.scheduler.timing.callback_groups import Turns
from sensor_scheduler.ros.scheduler.timing.step_timer import Metronome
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
    turns, made = Turns(threading.Lock()), []

    def start(period, on_tick):
        made.append(Metronome(ros.node, turns, on_tick, lambda: None))
        made[-1].set_period(period)
        made[-1].start()
        return made[-1], turns

    yield start
    for metronome in made:
        metronome.close()


def test_ticks_that_overrun_neither_overlap_a_callback_nor_starve_it(ros, ticking):
    calls = []

    def slow(name):
        calls.append(name)
        time.sleep(0.003)
        calls.append(name)

    _, turns = ticking(0.001, lambda _: slow("tick"))
    ros.node.create_timer(0.001, lambda: slow("timer"), callback_group=turns)
    ros.wait_until(lambda: min(calls.count("tick"), calls.count("timer")) > 100)
    assert calls[:200:2] == calls[1:200:2]


def test_a_slow_callback_that_was_held_back_runs_with_nothing_else_to_wake_the_executor(ros, ticking):
    metronome, _ = ticking(0.1, lambda _: None)
    heard = []
    ros.node.create_subscription(Empty, "slow", heard.append, 10, callback_group=metronome.slack)
    publisher = ros.publisher(Empty, "slow", subscribers=1)
    for count in range(1, 4):
        ros.wait_until(lambda: time.monotonic() > metronome.slack.until)
        publisher.publish(Empty())
        ros.wait_until(lambda count=count: len(heard) == count)


def test_a_fault_in_a_tick_ends_the_node_and_does_not_leave_it_looking_alive(ros, tmp_path):
    script = tmp_path / "faulty.py"
    script.write_text(NODE_WITH_A_FAULT)
    team = Team(ros, walkers(), executable=script, use_sim_time=False)
    assert team.process.wait(60) == 1
    assert "ended by ZeroDivisionError" in team.process.output
