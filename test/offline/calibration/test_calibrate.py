from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.calibration.calibrate import calibrate
from sensor_scheduler.offline.team_recording import Truth
from sensor_scheduler.problem.system import parse_system
from support.team_recordings import EPOCH, recorded
from support.teams import drone, rover, sensor, team

ROUTE = {"route": [[8, 1], [8, 7], [4, 3], [0, 8], [-2, 2], [3, -2]], "speed": 1}
WHEELS = {"gains": [0.9, 1.1], "bias": [0, 0.02], "slip": 0.06, "delay": 0.1}
CAMERA = {"scale": [1.05, 1], "bias": [-0.2, 0], "mount": [0.3, -0.1, 0.15], "delay": 0.2, "view": {"range": 9}}
ROUGH = team(rover("r", sensor("range_bearing", [0.2, 0.1], to=["*"]), noise={"speed": 0.1, "turn": 0.1}))


@cache
def bent_rover():
    camera = sensor("range_bearing", [0.03, 0.01], to=["*"], detection=0.8, **CAMERA)
    return recorded(team(rover("r", camera, odometry=WHEELS, noise={"speed": 0.01, "turn": 0.01}, **ROUTE)), 90)


def learned(document, recording):
    return calibrate(parse_system(document), recording)


def with_poses(recording, change):
    return replace(
        recording, truth={name: Truth(*change(t.stamps, t.poses.copy())) for name, t in recording.truth.items()}
    )


def assert_finds_the_sensor_and_the_gains(robot, slack=1):
    (camera,) = robot.devices
    assert robot.odometry.gains == pytest.approx(WHEELS["gains"], abs=0.02 * slack)
    assert robot.odometry.bias[1] == pytest.approx(0.02, abs=0.005 * slack)
    assert camera.scale == pytest.approx(CAMERA["scale"], abs=0.005 * slack)
    assert camera.bias == pytest.approx(CAMERA["bias"], abs=0.03 * slack)
    assert camera.sigma == pytest.approx([0.03, 0.01], rel=0.5 * slack)
    # These two do not depend on which heading and which clock are taken as true.
    assert camera.mount.yaw - robot.odometry.slip == pytest.approx(0.09, abs=0.015 * slack)
    assert camera.delay - robot.odometry.delay == pytest.approx(0.1, abs=0.03 * slack)


def test_with_truth_every_number_is_found_and_the_filter_is_honest():
    result = learned(ROUGH, bent_rover())
    (robot,), (camera,), (accuracy,) = result.team.robots, result.team.devices, result.accuracy
    assert_finds_the_sensor_and_the_gains(robot)
    assert (robot.odometry.slip, robot.odometry.delay) == pytest.approx((0.06, 0.1), abs=0.02)
    assert camera.mount[:3] == pytest.approx(CAMERA["mount"], abs=0.02)
    assert (camera.view.range, camera.view.angle, camera.detection) == pytest.approx((9, np.pi, 0.8), rel=0.08)
    assert robot.noise[0] == pytest.approx(0.01, rel=0.4)
    assert np.divide(accuracy.claimed, accuracy.real) == pytest.approx(1, abs=0.5)


def test_without_truth_the_innovations_tell_all_but_the_heading_and_the_clock():
    lost = team({**ROUGH["robots"][0], "start": [9, 9, 3]})
    result = learned(lost, replace(bent_rover(), truth={}))
    assert_finds_the_sensor_and_the_gains(result.team.robots[0])
    assert {"slip", "delay"} <= set(result.unlearned["r/odometry"])
    assert "no truth for r" in result.notes[-1]


def test_the_truth_may_have_a_long_gap_glitches_and_no_yaw():
    def spoiled(stamps, poses):
        poses[:, 3], poses[::23, 0] = np.nan, 50
        kept = (stamps < EPOCH + 30) | (stamps > EPOCH + 60)
        return stamps[kept], poses[kept]

    result = learned(ROUGH, with_poses(bent_rover(), spoiled))
    assert_finds_the_sensor_and_the_gains(result.team.robots[0])
    assert max(result.accuracy[0].real) < 0.1


def test_misread_tags_and_a_silent_spell_of_odometry_change_nothing():
    recording, rng = bent_rover(), np.random.default_rng(0)
    readings = [
        one._replace(target=rng.choice(list("abcd"))) if rng.random() < 0.2 else one for one in recording.readings
    ]
    odometry = [twist for twist in recording.odometry if not 50 < twist.stamp - EPOCH < 55]
    result = learned(ROUGH, replace(recording, readings=tuple(readings), odometry=tuple(odometry)))
    assert_finds_the_sensor_and_the_gains(result.team.robots[0], slack=1.5)
    assert max(result.team.robots[0].noise[:3]) < 0.03
    assert "outliers" in result.notes[0]


def test_a_document_that_is_right_keeps_its_numbers_exactly():
    document = team(rover("r", sensor("range_bearing", [0.03, 0.01], to=["*"], mount=[0.2, 0, 0]), **ROUTE))
    given, (robot,) = parse_system(document).robots[0], learned(document, recorded(document, 60)).team.robots
    assert robot.odometry == given.odometry
    assert replace(robot.devices[0], sigma=given.devices[0].sigma) == given.devices[0]


def test_each_radio_anchor_gets_its_own_bias():
    biases = {"a": 0.3, "b": -0.2, "c": 0.0, "d": 0.1}
    radio = sensor("range", 0.05, to=["*"], each=True)
    recording = recorded(team(rover("r", radio | {"scale": 1.06, "target_bias": biases}, **ROUTE)), 60)
    (found,) = learned(team(rover("r", radio)), recording).team.devices
    assert found.scale[0] == pytest.approx(1.06, abs=0.01)
    assert {name: found.bias[0] + found.target_bias[name] for name in biases} == pytest.approx(biases, abs=0.05)


def test_noise_that_persists_is_widened_until_the_claim_is_true():
    document = team(rover("r", sensor("position", 0.01, rate=6), **ROUTE))
    recording, rng, error, readings = recorded(document, 70), np.random.default_rng(1), np.zeros(2), []
    for reading in recording.readings:
        error = 0.9 * error + 0.1 * np.sqrt(1 - 0.9**2) * rng.normal(size=2)
        readings.append(reading._replace(values=reading.values + error))
    result = learned(document, replace(recording, readings=tuple(readings)))
    assert min(result.team.devices[0].sigma) > 0.15  # one reading's is 0.1
    assert np.divide(result.accuracy[0].claimed, result.accuracy[0].real) == pytest.approx(1.1, abs=0.5)


CART = {"odometry": None, "noise": {"speed": 0.03, "turn": 0.03}, **ROUTE}
FLYER = {"dimensions": 3, "start": [5, 5, 3], "route": [[8, 1, 2], [8, 7, 6], [0, 4, 3]], "speed": 1}


@pytest.mark.parametrize(
    ("make", "keys", "measures", "bent"),
    [
        (rover, ROUTE, "pose", {"mount": [0.3, 0.1, 0.2]}),
        (rover, ROUTE, "heading", {"delay": 0.3}),
        (rover, ROUTE, "bearing", {"mount": [0, 0, 3.0], "to": ["*"]}),
        (rover, CART, "velocity", {"scale": [1.2, 1]}),
        (rover, CART, "turn_rate", {"bias": [0.1]}),
        (drone, ROUTE, "relative_position", {"scale": [0.9, 1.1], "to": ["*"]}),
        (drone, FLYER, "position", {"bias": [0.5, 0, -1]}),
        (drone, {"motion": "static", "noise": None}, "position", {"bias": [0.5, 0.2]}),
    ],
)
def test_every_motion_and_kind_of_sensor_is_calibrated(make, keys, measures, bent):
    rough = sensor(measures, 0.08, **{key: bent[key] for key in bent.keys() & {"to"}})
    recording = recorded(team(make("r", sensor(measures, 0.04, **bent), **keys)), 40)
    (found,) = learned(team(make("r", rough, **keys)), recording).team.devices
    for key in bent.keys() - {"to"}:
        assert np.ravel(getattr(found, key))[:3] == pytest.approx(np.ravel(bent[key]), abs=0.04)
    assert found.sigma[0] == pytest.approx(0.04, rel=0.7)


def test_a_robot_without_truth_is_calibrated_by_one_that_sees_it():
    watcher = rover(
        "w", sensor("relative_position", 0.02, to=["r"]), start=[0, 0, 0], route=[[5, 0], [0, 5]], speed=0.5
    )
    recording = recorded(team(watcher, rover("r", odometry={"gains": [0.85, 1.15]}, sensors=[], **ROUTE)), 60)
    rough = team(watcher, rover("r", sensors=[]))
    result = learned(rough, replace(recording, truth={"w": recording.truth["w"]}))
    assert result.team.robots[1].odometry.gains == pytest.approx((0.85, 1.15), abs=0.04)
    assert [accuracy.robot for accuracy in result.accuracy] == ["w"]


def test_what_a_recording_cannot_tell_is_kept_and_named():
    parked = rover(
        "parked", sensor("position", 0.05), sensor("heading"), speed=1e-9, noise={"speed": 1e-4, "turn": 1e-4}
    )
    recording = recorded(team(parked | {"route": [[3, 2]]}), 30)
    recording = replace(recording, readings=tuple(one for one in recording.readings if "heading" not in one.name))
    rough = team(parked | {"noise": {"speed": 0.03}, "odometry": {"gains": [1.1, 0.9]}}, rover("absent"))
    result, given = learned(rough, recording), parse_system(rough)
    assert result.team.robots[1] == given.robots[1]
    assert result.team.robots[0].noise == given.robots[0].noise
    assert result.team.robots[0].odometry.gains == (1.1, 0.9)
    assert {"absent", "absent/position", "parked/heading"} <= result.unlearned.keys()
    assert "noise" in result.unlearned["parked"]
    assert "gains" in result.unlearned["parked/odometry"]


def test_a_truth_in_another_frame_than_the_landmarks_is_pointed_out():
    elsewhere = with_poses(recorded(ROUGH, 20), lambda stamps, poses: (stamps, poses + np.array([20, 5, 0, 0])))
    assert any("in one frame" in text for text in learned(ROUGH, elsewhere).notes)


def test_a_stray_stamp_hours_later_is_left_out():
    recording = recorded(ROUGH, 12)
    stray = recording.readings[-1]._replace(stamp=EPOCH + 1e6)
    assert "first hour" in learned(ROUGH, replace(recording, readings=(*recording.readings, stray))).notes[0]


def test_a_recording_of_a_few_seconds_is_refused():
    with pytest.raises(InputError, match="too short"):
        learned(ROUGH, recorded(ROUGH, 3))
