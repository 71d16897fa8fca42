import numpy as np
import pytest

from sensor_scheduler.online.filtering.teams.hypotheses import Hypotheses
from support.missions import start
from support.teams import LANDMARKS, drive, drone, rover, sensor, team

NOWHERE = {"start": None, "start_sigma": None}
BEACONS = {"to": list(LANDMARKS), "each": True}
RADIO, CAMERA = sensor("range", **BEACONS), sensor("range_bearing", [0.1, 0.03], **BEACONS)
TEAMS = {
    "fixes": [rover("r", sensor("position", 0.5), **NOWHERE)],
    "ranges": [rover("r", RADIO, **NOWHERE)],
    "bearings": [rover("r", sensor("bearing", 0.02, **BEACONS), **NOWHERE)],
    "tags": [rover("r", CAMERA, **NOWHERE)],
    "relative positions": [rover("r", sensor("relative_position", **BEACONS), **NOWHERE)],
    "no odometry": [rover("r", RADIO, odometry=None, noise={"speed": 0.05, "turn": 0.05}, **NOWHERE)],
    "no heading": [drone("r", RADIO, **NOWHERE)],
    "behind a leader": [rover("r", sensor("range_bearing", [0.1, 0.03], to="s"), **NOWHERE), rover("s", **NOWHERE)],
    "sure of the wrong pose": [rover("r", RADIO)],
}


def search(robots, seed, steps=40, outliers=0.0, policy="round_robin"):
    """Return the loop, and the first robot's real and claimed position errors at each step."""
    rng = np.random.default_rng(seed)
    starts = {robot["name"]: (*rng.uniform(-8, 15, 2), rng.uniform(-3, 3)) for robot in robots}
    loop = start(team(*robots), {"per_step": len(robots)}, period=0.5, policy=policy, horizon=1)
    records, errors = drive(loop, starts, steps, rng, outliers=outliers)
    return loop, np.linalg.norm(errors[:, 0], axis=1), np.sqrt([record.variance[:2].sum() for record in records])


@pytest.mark.parametrize("seed", [0])
@pytest.mark.parametrize("kind", TEAMS)
def test_a_robot_with_an_unknown_pose_is_found_and_never_sure_of_a_wrong_one(kind, seed):
    loop, real, claimed = search(TEAMS[kind], seed)
    within = 1.0 if kind == "behind a leader" else 0.6  # only their motion says where round the leader it is
    assert real[-1] < within and claimed[-1] < within
    assert (real < 4 * claimed)[15 * (kind == "sure of the wrong pose") :].all()
    assert "not found" not in loop.status().filter.message


@pytest.mark.parametrize("seed", range(3))
def test_it_is_found_among_outliers_and_on_its_own_schedule(seed):
    _, real, _ = search(TEAMS["ranges"], seed, outliers=0.1, policy="optimal")
    assert real[-1] < 0.5


def test_two_beacons_leave_a_robot_that_stands_still_unsure_of_which_side_it_is_on():
    still = drone("r", sensor("range", to=["a", "b"]), motion="static", noise=None, **NOWHERE)
    loop = start(team(still), period=0.5, policy="round_robin", horizon=1)
    for step in range(10):
        loop.begin_step(100 + step / 2)
        loop.add_measurements([5, 65**0.5])  # at 3, 4 or at 3, -4
        record = loop.end_step()
    assert record.estimate == pytest.approx([3, 0], abs=0.5) and record.variance[1] == pytest.approx(16, rel=0.1)
    assert "the pose of r is not found yet" in loop.status().filter.message


def test_splitting_a_wide_heading_leaves_the_distribution_as_it_was():
    x, P = np.array([1.0, 2, 3]), np.array([[1, 0, 0.3], [0, 1, 0], [0.3, 0, 0.36]])
    pieces = Hypotheses(np.zeros(1), x[None], P[None], has_yaw=True).with_narrow_headings()
    assert len(pieces.x) > 5 and pieces.P[:, 2, 2].max() < 0.06
    np.testing.assert_allclose(pieces.moments().x, x, atol=1e-3)
    np.testing.assert_allclose(pieces.moments().P, P, atol=1e-3)
