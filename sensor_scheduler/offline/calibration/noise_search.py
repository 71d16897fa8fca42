"""What both searches for noises share: from a team's tracks to a trial, and from its arguments back to the team."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, is_truth
from sensor_scheduler.offline.calibration.smoother import robust_spread
from sensor_scheduler.offline.calibration.tracks import Sightings, Tracks
from sensor_scheduler.offline.calibration.trial import Trial
from sensor_scheduler.problem.robots.robot import Device, Robot
from sensor_scheduler.problem.robots.team import Team

LEAST_NOISE = 1e-4
LOG_LIMIT = 12.0
_OUTLIER = 6.0  # standard deviations
_JUMP = 15.0  # times the usual error of a move
_LEAST_DRIFT = 1e-3  # A recording that shows less was lucky, or its truth came from the odometry.
_FIRST_DRIFT = 0.02  # to start from, where the document has none


class Sensed(NamedTuple):
    """One sensor's readings, against the tracks."""

    robot: Robot
    device: Device
    sightings: Sightings
    kept: Bools  # the readings that are no outliers, and have the odometry that ties them to a knot
    times: Floats
    targets: Indices


class Noise(NamedTuple):
    """One argument of a trial."""

    owner: str  # a robot, or a sensor
    entry: int
    kind: tuple[object, ...]  # what it has in common with other robots'


def inliers(sightings: Sightings) -> Bools:
    """Say which readings a filter's gate would let through."""
    white = sightings.residuals.values / np.sqrt(sightings.variances)
    return np.asarray((np.abs(white) <= _OUTLIER * np.maximum(robust_spread(white), 0.3)).all(1))


def sensed(tracks: Tracks) -> list[Sensed]:
    """Return every sensor's readings."""
    found = []
    for robot in tracks.team.robots:
        guessed = np.append(tracks.guessed(robot), False)
        for device in robot.devices:
            sightings, (times, targets, _, _) = tracks.sightings(robot, device), tracks.evidence.samples[device.name]
            knots = tracks.evidence.nearest(times - device.delay)
            kept = inliers(sightings) & ~guessed[knots] & ~guessed[knots - 1]
            found.append(Sensed(robot, device, sightings, kept, times, targets))
    return found


def one_each(labels: Floats, rng: np.random.Generator) -> Bools:
    """Choose one entry of each label, at random."""
    order, chosen = rng.permutation(len(labels)), np.zeros(len(labels), bool)
    chosen[order[np.unique(labels[order], return_index=True)[1]]] = True
    return chosen


def trial_of(tracks: Tracks, sensors: list[Sensed], on: list[Bools]) -> tuple[Trial, list[Noise]]:
    """Return a trial with the team's noises, and what its arguments are. `on` is each sensor's readings x schedules."""
    knots, n = tracks.x.shape
    F, e, drifts, noises = np.zeros((knots - 1, n, n)), np.zeros((knots - 1, n)), [], []
    for robot in tracks.team.robots:
        own = slice(tracks.states[robot.name][0], tracks.states[robot.name][-1] + 1)
        residuals, move = tracks.moves(robot)
        F[:, own, own], e[:, own] = move.F, _without_jumps(residuals.values, move.W) * ~tracks.guessed(robot)[:, None]
        for i, alone in enumerate(np.diag(robot.noise)):
            drifts.append((own, tracks.moves(robot, tuple(alone))[1].W))
            noises.append(Noise(robot.name, i, (robot.motion, i)))
    parts = []
    for sensor, used in zip(sensors, on, strict=True):
        device, rows = sensor.device, sensor.kept & used.any(1)
        (values, J, columns), sigmas = sensor.sightings.residuals, np.sqrt(sensor.sightings.variances)
        for i in range(device.model.size):
            entries = J[rows, i] / sigmas[rows, i, None]
            places = columns[rows].ravel(), J.shape[2] * np.arange(len(entries) + 1)
            C = sparse.csr_array((entries.ravel(), *places), (len(entries), knots * n))
            C.eliminate_zeros()
            ours = np.isnan(tracks.evidence.samples[device.name].stated[rows, i]) & (rows.sum() >= FEWEST_READINGS)
            parts.append((C, values[rows, i] / sigmas[rows, i], np.where(ours, len(noises), -1), used[rows]))
            noises.append(Noise(device.name, i, (device.name.removeprefix(sensor.robot.name), i)))
    C, *rest = zip(*parts, strict=True)
    P0 = np.diag(np.clip(tracks.team.P0.diagonal(), 1e-4, 1e-2))
    return Trial(F, e, tuple(drifts), P0, sparse.vstack(C, "csr"), *map(np.concatenate, rest)), noises


def minimum(loss: Callable[[Floats], tuple[float, Floats]], limits: Floats, flat: float) -> Floats:
    """Return where a loss is least, within some limits about zero. `flat` is the gradient at which to stop."""
    options = {"maxfun": 16, "gtol": flat, "ftol": 1e-7}
    found = minimize(
        loss, 0 * limits, jac=True, method="L-BFGS-B", bounds=np.stack([-limits, limits], 1), options=options
    )
    return np.asarray(found.x)


def scaled(team: Team, noises: list[Noise], logs: Floats) -> Team:
    """Return the team with each variance multiplied by the exponential of its argument."""
    factors = {(noise.owner, noise.entry): float(factor) for noise, factor in zip(noises, np.exp(logs), strict=True)}

    def of(owner: str, size: int) -> Floats:
        return np.array([factors.get((owner, i), 1.0) for i in range(size)])

    return with_noise(
        team,
        lambda _, device: widened(device, of(device.name, device.model.size)),
        lambda robot: _nonzero(replace(robot, noise=tuple(robot.noise * np.sqrt(of(robot.name, len(robot.noise)))))),
    )


def widened(device: Device, variances: Floats) -> Device:
    """Return a sensor with each value's variance multiplied by a factor."""
    sigma, per_metre = np.sqrt(variances) * np.array([device.sigma, device.sigma_per_metre])
    least = 1e-3 if is_truth(device) else LEAST_NOISE
    return replace(device, sigma=tuple(np.maximum(sigma, least).tolist()), sigma_per_metre=tuple(per_metre.tolist()))


def _nonzero(robot: Robot) -> tuple[float, ...]:
    return tuple(max(float(noise or _FIRST_DRIFT), _LEAST_DRIFT) for noise in robot.noise)


def with_noise(
    team: Team, sensor: Callable[[Robot, Device], Device], drift: Callable[[Robot], tuple[float, ...]] = _nonzero
) -> Team:
    """Return the team with each sensor, and each robot's `noise`, as two functions give them."""
    robots = (replace(r, noise=drift(r), devices=tuple(sensor(r, one) for one in r.devices)) for r in team.robots)
    return replace(team, robots=tuple(robots))


def _without_jumps(residuals: Floats, W: Floats) -> Floats:
    """Drop the moves in which a robot was carried off. They say nothing of its drift."""
    usual = np.maximum(np.quantile(np.abs(residuals), 0.9, axis=0), np.sqrt(W.diagonal(0, 1, 2)))
    return np.where((np.abs(residuals) > _JUMP * usual).any(1, keepdims=True), 0, residuals)
