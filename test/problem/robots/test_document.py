import math

import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.system import parse_system
from support.teams import drone, rover, sensor, team


def test_states_and_sensors_are_named_after_their_robot():
    radio = sensor("range", to=["a", "r*"], each=True, energy=3)
    model = parse_system(team(rover("r1", radio, sensor("range_bearing", to="*")), drone("r2", dimensions=3)))
    assert model.states == ("r1/x", "r1/y", "r1/yaw", "r2/x", "r2/y", "r2/z", "r2/vx", "r2/vy", "r2/vz")
    assert model.names == ("r1/range/a", "r1/range/r2", "r1/range_bearing", "r2/position")
    assert model.energy.tolist() == [3, 3, 1, 1] and model.rows == 1 + 1 + 2 * 5 + 3
    assert model.x0.tolist() == [3, 2, 0.4, 5, 5, 0, 0, 0, 0]


def test_a_start_that_is_not_given_is_unknown():
    nowhere, placed = rover("r", start=None, start_sigma=None), rover("s", start=[1, 2], start_sigma=None)
    sigmas = [robot.start_sigma for robot in parse_system(team(nowhere, placed)).robots]
    assert sigmas == [(1000, 1000, math.pi), (1, 1, math.pi)]


def test_a_sensor_of_other_robots_waits_for_one_to_join():
    alone = rover("r1", sensor("position"), sensor("range", to="r*"))
    assert parse_system(team(alone)).names == ("r1/position",)
    assert parse_system(team(alone, rover("r2"))).names == ("r1/position", "r1/range", "r2/position")


def test_a_mount_from_tf_gives_way_to_one_in_the_document():
    model = parse_system(team(rover("r", sensor("position", frame="gps"), sensor("pose", frame="m", mount=[1, 0, 0]))))
    mounted = model.with_mounts(dict.fromkeys(model.names, Mount(0, 2)))
    assert [device.mount for device in mounted.devices] == [Mount(0, 2), Mount(1, 0)]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (team(rover(motion="unicyle")), r"robots\[0\].motion 'unicyle' is unknown; did you mean 'unicycle'"),
        (team(rover(), rover()), r"robots\[1\] repeats the name 'r'"),
        (team(rover("a")), "'a', which is also a robot's name"),
        (team(rover(start=[1, 2, 3, 4])), "start has 4 entries, but takes 2 or 3: x, y, yaw"),
        (team(rover(noise={"acceleration": 1})), "noise has the unknown key 'acceleration'"),
        (team(rover(dimensions=3)), "needs `motion: constant_velocity`"),
        (team(drone(odometry={})), "odometry needs `motion: unicycle`"),
        (team(rover(sensors=[])), "nothing to schedule"),
        (team(rover("r", sensor("range"))), "needs `to`"),
        (team(rover("r", sensor("range", to="aa"))), "'aa', which is no landmark or robot; did you mean 'a'"),
        (team(rover("r", sensor("range", to="*", topic="t", type="sensor_msgs/Range"))), "needs `target`"),
        (team(rover("r", sensor("position", to="a"))), "`to`, which is for sensors that see"),
        (team(rover("r", sensor("position", [1, 2, 3]))), "sigma has 3 entries, but takes 2"),
        (team(rover("r", sensor("position", 0))), "sigma must be at least"),
        (team(rover("r", sensor("turn_rate"))), "leave out one or the other"),
        (team(drone("q", sensor("heading"))), "measures heading, but its robot's states are x, y, vx, vy"),
        (team(rover("r", sensor("bearing", to="a", view={"angle": 30}))), "in radians"),
        (team(rover("r", sensor("position", topic="t", type="sensor_msgs/NavSatFix"))), "needs `datum"),
        (team(rover(), landmarks={"a": [1]}), "landmarks.a has 1 entries"),
        (team(*(drone(f"q{i}", sensor("range", to=f"q{i and i - 1}")) for i in range(501))), "2,004 states together"),
    ],
)
def test_a_bad_document_is_refused_with_its_key_and_cause(document, message):
    with pytest.raises(InputError, match=message):
        parse_system(document)
