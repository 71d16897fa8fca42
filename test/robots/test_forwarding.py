import pytest

from sensor_scheduler.robots.forwarding import Forwarder, Message
from sensor_scheduler.robots.gate import Gate
from sensor_scheduler.robots.schedule import Schedule

ORIGIN, SKEW = 1000.0, -993.0  # step 0 on the scheduler's clock, and the gate's own clock against that


class Robot:
    """Steps last a second, and times are counted from step 0."""

    def __init__(self, *sensors, default_on=False):
        self.passed = []
        self.gate = Gate(*sensors or ["gps"], default_on=default_on)
        self.forwarder = Forwarder(self.gate, self.passed.append)

    def hear(self, step, *rows, delay=0.0):
        now = ORIGIN + SKEW + step + delay
        self.gate.hear(Schedule(step, ORIGIN + step, 1.0, tuple(frozenset(row.split()) for row in rows)), now)
        self.forwarder.update(now)

    def offer(self, label, stamp, arrival, *sensors, **more):
        message = Message(label, None if stamp is None else ORIGIN + stamp, sensors, **more)
        self.forwarder.offer(message, ORIGIN + SKEW + arrival)


def test_late_message_passes_by_the_mask_of_its_own_step():
    robot = Robot()
    for step, mask in enumerate(["gps", "", "", "gps"]):
        robot.hear(step, mask)
    robot.offer("paid", 0.5, 3.1)
    robot.offer("unpaid", 2.5, 3.2)
    assert robot.passed == ["paid"]


@pytest.mark.parametrize(("planned", "mask", "passed"), [("gps", "", []), ("", "gps", ["early"])])
def test_message_that_is_ahead_of_its_schedule_waits_for_it(planned, mask, passed):
    robot = Robot()
    robot.hear(0, "", planned)
    robot.offer("early", 1.05, 1.06)
    assert robot.passed == []
    robot.hear(1, mask, delay=0.1)
    assert robot.passed == passed


def test_message_whose_schedule_is_lost_goes_by_the_plan_before():
    robot = Robot()
    robot.hear(0, "", "gps")
    robot.offer("early", 1.05, 1.06)
    robot.forwarder.update(robot.gate.next_change(ORIGIN + SKEW) + 1e-4)
    assert robot.passed == ["early"]


@pytest.mark.parametrize("stamp", [None, -900.0, 60.0], ids=["none", "from_power_on", "ahead"])
def test_message_without_a_stamp_to_believe_goes_by_its_arrival(stamp):
    robot = Robot()
    for step, mask in enumerate(["", "gps", ""]):
        robot.hear(step, mask)
        robot.offer(step, stamp, step + 0.5)
    assert robot.passed == [1]


@pytest.mark.parametrize(("stamps", "passed"), [([1.1, 1.2], [1.1]), ([0.9, 1.1], [0.9]), ([1.3], [])])
def test_paid_step_that_is_empty_takes_one_message_just_after_its_end(stamps, passed):
    robot = Robot()
    robot.hear(0, "gps")
    robot.hear(1, "")
    for stamp in stamps:
        robot.offer(stamp, stamp, max(stamp, 1.0))
    assert robot.passed == passed


def test_latched_message_that_was_held_back_passes_once_when_the_sensor_comes_on():
    robot = Robot()
    robot.forwarder.latched = True
    robot.offer("map", -500, -1)
    for step, mask in enumerate(["", "gps", "", "gps"]):
        robot.hear(step, mask)
    assert robot.passed == ["map"]


def test_only_the_targets_that_are_on_cross_the_radio():
    robot = Robot("rover/uwb/*")
    robot.hear(0, "rover/uwb/mast rover/uwb2/barn")
    for target in ("mast", "barn"):
        robot.offer(target, 0.5, 0.5, f"rover/uwb/{target}")
    robot.offer("both", 0.6, 0.6, "rover/uwb/barn", "rover/uwb/mast")
    robot.hear(1, "")
    assert robot.passed == ["mast", "both"]
    assert robot.gate.report().planned == {"rover/uwb/mast": 1}


def test_topic_that_several_sensors_share_passes_while_any_is_on():
    robot = Robot("left", "right")
    for step, mask in enumerate(["left", "other", "right"]):
        robot.hear(step, mask)
        robot.offer(step, step + 0.5, step + 0.5)
    assert robot.passed == [0, 2]


@pytest.mark.parametrize(("age", "passed"), [(0.01, ["fresh"]), (5.0, [])], ids=["clock_behind", "latency"])
def test_robot_whose_clock_is_seconds_behind_is_gated_on_time(age, passed):
    robot = Robot()
    for step in range(7):
        robot.hear(step, "gps" * (step == 6))
    robot.offer("fresh", 1.5, 6.5, age=age)
    assert robot.passed == passed


def test_frames_that_wait_for_a_schedule_are_bounded_and_then_go_by_the_plan():
    robot, frame = Robot(), bytes(2**24)
    robot.hear(0, "", "gps")
    for _ in range(10):
        robot.offer(frame, 1.5, 0.9)
    assert len(robot.passed) == 7
