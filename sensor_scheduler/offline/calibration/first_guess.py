"""Tracks that are near enough for the smoother to start from: the truth where there is some, and else the filter's."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.offline.calibration.dead_reckoning import DeadReckoning
from sensor_scheduler.offline.calibration.evidence import TRUE_POSITION, TRUE_YAW, Evidence, has_truth
from sensor_scheduler.offline.calibration.tracks import Tracks
from sensor_scheduler.online.filtering.epoch import Epoch, Reading
from sensor_scheduler.online.filtering.odometry import Twist, Twists
from sensor_scheduler.online.filtering.team_filter import TeamBelief
from sensor_scheduler.problem.robots.geometry import BODY_SIZE, TURN_RATE, VX, VZ, YAW, Z
from sensor_scheduler.problem.robots.robot import Robot
from sensor_scheduler.problem.robots.team import Team

_LONGEST_GAP = 5.0  # seconds from the nearest truth, within which a straight line will do
_SETTLING = 15.0  # seconds in which the filter may still be shaking off a wrong `start`
_READINGS_A_KNOT = 2  # of each sensor, on average
_GATE = 5.0
_COURSE_KNOTS = 7


def first_guess(team: Team, evidence: Evidence) -> Tracks:
    """Return rough tracks."""
    tracks = Tracks(team, evidence, np.zeros((len(evidence.knots), team.n)))
    true = {robot.name: _from_truth(robot, evidence) for robot in team.robots if has_truth(robot)}
    if len(true) < len(team.robots) or not all(covered.all() for _, covered in true.values()):
        starts = {name: tuple(x[0]) for name, (x, covered) in true.items() if covered[0]}
        robots = tuple(replace(robot, start=starts.get(robot.name, robot.start)) for robot in team.robots)
        tracks = replace(tracks, x=_filtered(replace(team, robots=robots), evidence))
    for name, (x, covered) in true.items():
        tracks.x[np.ix_(covered, tracks.states[name])] = x[covered]
    return tracks


def _from_truth(robot: Robot, evidence: Evidence) -> tuple[Floats, Bools]:
    """Return a robot's states at the knots, and where the truth is near."""
    knots, body = evidence.knots, np.zeros((len(evidence.knots), BODY_SIZE))

    def along(measures: str) -> Floats:
        times, _, values, _ = evidence.samples[f"{robot.name}/{measures}"]
        return np.stack([np.interp(knots, times, median_filter(own, 5, mode="nearest")) for own in values.T], 1)

    places = along(TRUE_POSITION)
    body[:, Z] = robot.body(np.array(robot.start))[Z]
    body[:, : places.shape[1]] = places
    body[:, VX : VZ + 1] = np.gradient(body[:, :3], knots, axis=0)
    if YAW in robot.motion.axes:
        velocity = body[:, VX] + 1j * body[:, VX + 1]
        known = f"{robot.name}/{TRUE_YAW}" in evidence.samples
        yaw = along(TRUE_YAW)[:, 0] if known else _heading(robot, evidence, velocity)
        body[:, YAW], body[:, TURN_RATE] = yaw, np.gradient(yaw, knots)
        body[:, VX] = (velocity * np.exp(-1j * yaw)).real
    edges = np.concatenate([[-np.inf], evidence.samples[f"{robot.name}/{TRUE_POSITION}"].times, [np.inf]])
    after = np.searchsorted(edges, knots)
    return body[:, robot.motion.axes], np.minimum(edges[after] - knots, knots - edges[after - 1]) <= _LONGEST_GAP


def _heading(robot: Robot, evidence: Evidence, velocity: np.ndarray) -> Floats:
    """Turn the odometry's path, piece by piece, onto the true one. That also holds in reverse and on the spot."""
    knots, yaw, expected = evidence.knots, np.zeros(len(velocity)), np.ones(len(velocity))
    if robot.odometry:
        places, yaw = DeadReckoning(robot.odometry, evidence.twists[robot.name]).at(knots)
        expected = np.gradient(places, knots)
    agreement = uniform_filter1d(velocity * expected.conj(), _COURSE_KNOTS)
    moving = np.abs(agreement) >= 0.1 * np.quantile(np.abs(agreement), 0.95)
    return np.asarray(yaw + np.interp(knots, knots[moving], np.unwrap(np.angle(agreement[moving]))))


def _filtered(team: Team, evidence: Evidence) -> Floats:
    """Run the node's filter with every sensor on. Each robot's first seconds are worked back from where it settled."""
    knots, readings, twists = evidence.knots, _by_step(team, evidence), Twists()
    waiting = {name: own.tolist()[::-1] for name, own in evidence.twists.items()}
    belief, x = TeamBelief(team, team.x0, team.P0), np.tile(team.x0, (len(knots), 1))
    found: dict[str, int] = {}
    for k, stamp in enumerate(knots[:-1].tolist()):
        for name, own in waiting.items():
            while own and own[-1][0] < stamp + _SETTLING:
                twists.add(name, Twist(*own.pop()))
        twists.forget(stamp - _SETTLING)
        epoch = Epoch(k, stamp, knots[1], team, k, np.ones(team.m, bool), _GATE, None, twists, readings[k])
        posterior = belief.fuse(epoch).posterior
        assert isinstance(posterior, TeamBelief)
        belief, x[k + 1] = posterior, posterior.x
        if stamp >= min(_SETTLING, knots[-1] / 4):
            found = {robot.name: k + 1 for robot in team.robots if robot.name not in belief.lost} | found
    tracks = Tracks(team, evidence, x)
    for robot in team.robots:
        if first := found.get(robot.name):
            x[:first, tracks.states[robot.name]] = tracks.move(robot, np.full(first, first), knots[:first]).x
    return x


def _by_step(team: Team, evidence: Evidence) -> dict[int, dict[int, list[Reading]]]:
    few = evidence.thinned(_READINGS_A_KNOT * len(evidence.knots))
    steps: dict[int, dict[int, list[Reading]]] = defaultdict(dict)
    sensors = {(d, target): j for j, (_, _, d, targets) in enumerate(team.channels) for target in targets or [None]}
    for d, device in enumerate(team.devices):
        for time, t, values, stated in zip(*few.samples[device.name], strict=True):
            target, V = (
                device.targets[t] if device.targets else None,
                None if np.isnan(stated).all() else np.diag(stated),
            )
            own = steps[int(time / evidence.knots[1])].setdefault(sensors[d, target], [])
            own.append(Reading(team.names[sensors[d, target]], values, time, True, V, target))
    return steps
