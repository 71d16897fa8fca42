import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.serialization import serialize_message
from sensor_msgs.msg import Temperature

from sensor_scheduler.online.record import Decision
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.ros.scheduler.inputs import sieve
from support.team import stamped, walkers

MODEL = parse_model(walkers("ab"))


def masks_of(*steps):
    masks = sieve.RecentMasks()
    for step, stamp, plan in steps:
        masks.note(Decision(step, stamp, 1.0, MODEL, np.array(plan, bool)))
    return masks


def test_a_sensor_counts_as_off_only_well_inside_a_known_step():
    masks = masks_of((0, 10.0, [[1, 0], [0, 1]]), (3, 13.0, [[0, 1], [1, 0]]))
    moments = {9.5: False, 10.5: False, 11.5: True, 12.5: False, 13.0: False, 13.5: True, 14.5: False}
    assert {moment: masks.were_off(["a"], moment) for moment in moments} == moments
    assert not masks.were_off(["a", "b"], 13.5)


def test_the_masks_of_another_time_line_are_forgotten():
    assert not masks_of((5, 10.0, [[0, 0]]), (0, 3.0, [[1, 1]])).were_off(["a"], 10.5)


def test_a_message_is_judged_by_its_stamp_else_its_arrival_and_one_is_read_now_and_then(monkeypatch):
    monkeypatch.setattr(sieve, "_SAMPLE_PERIOD", 1e6)
    is_read = sieve.TopicSieve(Temperature, masks_of((0, 10.0, [[1, 0]]), (1, 11.0, [[0, 1]])), lambda: ["a"])
    on, off, unstamped = (serialize_message(stamped(Temperature(), stamp)) for stamp in (10.5, 11.5, 0))
    assert [is_read(message, 11.6) for message in (off, off, on, unstamped)] == [True, False, True, False]
    assert is_read(unstamped, 10.6)
