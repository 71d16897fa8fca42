"""Fuse a reading into the hypotheses of a robot that is lost."""

from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.filtering.teams.hypotheses import Hypotheses, position_variance
from sensor_scheduler.online.filtering.teams.readings import Entry, ids, linearised
from sensor_scheduler.problem.robots.arrays import values_at
from sensor_scheduler.problem.robots.geometry import BODY_SIZE
from sensor_scheduler.problem.robots.measurement_models import Bearing, RelativePosition
from sensor_scheduler.problem.robots.team import Team

_NARROW = 0.35  # of the distance to a target: the most that a place may be in doubt, and still be linearised
_RING_WIDTH = 0.25
_BEARING_RADII = 0.25 * 1.6 ** np.arange(16)  # metres, at which a target that has only a bearing may be
_MOST_PIECES = 8_000


def can_place(team: Team, entry: Entry, offset: float, other_variance: float) -> bool:
    """Say whether the other end of a reading is known well enough to place a robot from."""
    return other_variance <= (_NARROW * (_distance(team, entry) or offset)) ** 2


def fuse(
    team: Team, robot: int, lost: Hypotheses, entry: Entry, x: Floats, local: Floats, gate: float
) -> Hypotheses | None:
    """Return a robot's hypotheses after a reading by it or of it, or None if that fits none of them.

    x is the team's mean, and `local` its covariance at the reading's columns. The other robot's share counts as noise.
    """
    arrays, model = team.arrays, team.devices[entry.device].model
    columns = arrays.columns(*ids([entry]))[0]
    picks = (columns[:, None] == arrays.body_states[robot, team.robots[robot].motion.axes]).astype(float)
    theirs = ~picks.any(1)
    others, fixed = local * np.outer(theirs, theirs), values_at(x, columns) * theirs
    unsplit = lost[np.zeros(len(lost.x), bool)]
    if model.sees_targets:
        is_observer = robot == entry.robot
        own, other = arrays.positions(x)[[robot, entry.target if is_observer else entry.robot]]
        centre = other[:2]
        borrowed = float(position_variance(others[BODY_SIZE:, BODY_SIZE:] if is_observer else others)) / 2
        if distance := _distance(team, entry):  # and in the plane, which a beacon overhead makes much less
            distance = max(distance**2 - (other[2] - own[2]) ** 2, (_RING_WIDTH * distance) ** 2) ** 0.5
        apart = distance or np.linalg.norm(lost.x[:, :2] - centre, axis=1)
        wide = position_variance(lost.P) > (_NARROW * apart) ** 2
        if wide.any() and not isinstance(model, RelativePosition):  # which is linear, given a heading
            reach = team.devices[entry.device].view.range
            radii = np.array([distance]) if distance else _BEARING_RADII[: max(1, (reach * 1.6 > _BEARING_RADII).sum())]
            unsplit = lost[wide][np.arange(min(wide.sum(), _MOST_PIECES // (24 * len(radii))))]
            lost = lost[~wide].joined(unsplit.around(centre, radii, _RING_WIDTH if distance else 0.47))
        lost = replace(lost, borrowed=max(lost.borrowed, borrowed))
    innovations = linearised(arrays, model, [entry], lost.P, picks, fixed + lost.x @ picks.T, others).innovations
    return lost.weighed(innovations, gate, unsplit)


def _distance(team: Team, entry: Entry) -> float:
    """Return how far away a reading puts its target, or 0 if it does not say."""
    device = team.devices[entry.device]
    if isinstance(device.model, Bearing) or not device.model.sees_targets:
        return 0.0
    if isinstance(device.model, RelativePosition):
        return float(np.hypot(*entry.values[:2]))
    measured = (entry.values[0] - device.bias[0]) / (device.scale[0] or 1)
    return float(max(measured, 3 * device.sigma[0]))
