"""Choose the noises: first those of one reading and one move, and then those with which the filter does best."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, TRUE_POSITION, is_truth
from sensor_scheduler.offline.calibration.smoother import robust_spread
from sensor_scheduler.offline.calibration.tracks import Sightings, Tracks
from sensor_scheduler.offline.calibration.trial import Run, Score, Trial
from sensor_scheduler.problem.robots.robot import Device, Robot
from sensor_scheduler.problem.robots.team import Team

SCHEDULES = ("all on", "one a step", "sparse")

_OUTLIER = 6.0  # standard deviations
_JUMP = 15.0  # times the usual error of a move
_LEAST_NOISE = 1e-4
_LEAST_TRAVEL = 0.5  # metres. A robot that stood still shows nothing of how it drifts.
_APART = (1.0, 3.0)  # seconds between readings whose errors may pass for independent
_MEMORY = 2.0  # seconds over which the filter averages a sensor's readings
_SPARSE_STEPS, _SPARSE_SECONDS = 4, 4.0  # between two activations of the sparsest schedule, at least
_LOG_LIMIT = 12.0
_OWN_STIFFNESS, _SHARED_STIFFNESS = 0.02, 0.005  # the loss of a unit of squared log variance


class _Sensor(NamedTuple):
    robot: Robot
    device: Device
    sightings: Sightings
    kept: Bools  # the readings that are no outliers
    times: Floats
    targets: Indices


class _Noise(NamedTuple):
    """One argument of a trial."""

    owner: str  # a robot, or a sensor
    index: int
    kind: tuple[object, ...]  # what it has in common with other robots'


class _Known(NamedTuple):
    """Where the truth has a robot's position."""

    robot: str
    states: Indices
    knots: Indices


class Accuracy(NamedTuple):
    """How the filter does on one robot of the recording, in metres of position RMSE under each of `SCHEDULES`."""

    robot: str
    real: tuple[float, ...]
    claimed: tuple[float, ...]


def inliers(sightings: Sightings) -> Bools:
    """Say which readings a filter's gate would let through."""
    white = sightings.residuals.values / np.sqrt(sightings.variances)
    kept: Bools = (np.abs(white) <= _OUTLIER * np.maximum(robust_spread(white), 0.3)).all(1)
    return kept


def shows_drift(tracks: Tracks, robot: Robot) -> bool:
    """Say whether a robot moved, and was seen to."""
    readings = 0
    for device in tracks.team.devices:
        targets = tracks.evidence.samples[device.name].targets
        if device in robot.devices:
            readings += len(targets)
        elif robot.name in device.targets:
            readings += (targets == device.targets.index(robot.name)).sum()
    extent = np.ptp(tracks.x[:, tracks.states[robot.name][:2]], axis=0).max()
    return bool(readings >= FEWEST_READINGS and extent >= _LEAST_TRAVEL)


def likeliest_noise(tracks: Tracks) -> Team:
    """Return the team with the noises that best explain the innovations of readings some seconds apart."""
    tracks = replace(tracks, team=_with_noise(tracks.team, partial(_shaped, tracks), _nonzero))
    sensors, rng = _sensors(tracks), np.random.default_rng(0)
    on = [
        np.stack([_one_each(np.floor(s.times / apart) * (s.targets.max() + 1) + s.targets, rng) for apart in _APART], 1)
        for s in sensors
    ]
    trial, noises = _trial(tracks, sensors, on)
    # Each argument is scaled by its curvature, roughly.
    counts = np.bincount(trial.factor + 1, trial.on.sum(1), len(noises) + 1)[1:]
    scale = 1 / np.sqrt(1 + np.where(counts, counts, tracks.evidence.knots[-1] / 4))

    def loss(scaled: Floats) -> tuple[float, Floats]:
        logs = scaled * scale
        surprise, gradient = trial.surprise(logs)
        return surprise + logs @ logs / 16, (gradient + logs / 8) * scale

    return _scaled(tracks.team, noises, scale * _minimum(loss, _LOG_LIMIT / scale, 0.7))


def working_noise(tracks: Tracks) -> tuple[Team, list[Accuracy]]:
    """Return the team with the noises for which the filter is accurate and honest, under any schedule.

    Errors that persist do not average out, so each sensor's noise is first widened to match its mean over a few
    seconds. Where there is truth, the true positions are then made as likely as they can be under the estimates.
    """
    widths = {sensor.device.name: _persistence(sensor) for sensor in _sensors(tracks)}
    tracks = replace(tracks, team=_with_noise(tracks.team, lambda _, device: _widened(device, widths[device.name])))
    everything = _sensors(tracks)
    sensors = [sensor for sensor in everything if not is_truth(sensor.device)]
    known = [
        _Known(
            s.robot.name, tracks.states[s.robot.name][: s.device.model.size], tracks.evidence.nearest(s.times[s.kept])
        )
        for s in everything
        if s.device.measures == TRUE_POSITION and s.robot.noise
    ]
    if not known or not sensors:
        return tracks.team, []
    trial, noises = _trial(tracks, sensors, _schedules(sensors, tracks.team.dt or 1.0))
    kinds = list(dict.fromkeys(noise.kind for noise in noises))
    # Each logarithm is its own argument plus one that it shares with its like on other robots.
    mixing = np.hstack([np.eye(len(noises)), [[noise.kind == kind for kind in kinds] for noise in noises]])
    stiffness = np.repeat([_OWN_STIFFNESS / len(known), _SHARED_STIFFNESS], [len(noises), len(kinds)])

    def loss(arguments: Floats) -> tuple[float, Floats]:
        value, gradient = trial.scored(mixing @ arguments, partial(_position_score, known))
        return value + stiffness @ arguments**2, gradient @ mixing + 2 * stiffness * arguments

    logs = mixing @ _minimum(loss, np.full(len(stiffness), _LOG_LIMIT / 2), 2e-3)
    run = trial.run(logs)
    return _scaled(tracks.team, noises, logs), [_accuracy(one, run) for one in known]


def _sensors(tracks: Tracks) -> list[_Sensor]:
    found = [(robot, one, tracks.sightings(robot, one)) for robot in tracks.team.robots for one in robot.devices]
    return [_Sensor(*each, inliers(each[2]), *tracks.evidence.samples[each[1].name][:2]) for each in found]


def _shaped(tracks: Tracks, robot: Robot, device: Device) -> Device:
    """Fit sigma^2 + (sigma_per_metre x distance)^2 to the residuals."""
    sightings = tracks.sightings(robot, device)
    kept = inliers(sightings)
    if kept.sum() < FEWEST_READINGS or is_truth(device):
        return device
    squares, far = sightings.residuals.values[kept] ** 2 + _LEAST_NOISE**2, (sightings.offsets[kept] ** 2).sum(1)
    growths = np.array([0, 0.3, 1, 3, 10, 30]) / (far.mean() + 1e-12)
    shapes = 1 + growths[:, None] * far
    levels = (1 / shapes) @ squares / len(far)
    # A growth must beat an even noise by more than chance does.
    costs = np.log(levels) + np.log(shapes).mean(1, keepdims=True) + (growths > 0)[:, None] * (0.02 + 8 / len(far))
    best = costs.argmin(0)
    level = levels[best, np.arange(len(best))]
    sigma, per_metre = np.sqrt(level).tolist(), np.sqrt(level * growths[best]).tolist()
    return replace(device, sigma=tuple(sigma), sigma_per_metre=tuple(per_metre))


def _persistence(sensor: _Sensor) -> Floats:
    """Return how many times the variance of a short mean of each value exceeds that of independent readings."""
    white = (sensor.sightings.residuals.values / np.sqrt(sensor.sightings.variances))[sensor.kept]
    if len(white) < FEWEST_READINGS:
        return np.ones(white.shape[1])
    spells = (np.floor(sensor.times / _MEMORY) * (sensor.targets.max() + 1) + sensor.targets)[sensor.kept]
    spells = np.unique(spells, return_inverse=True)[1]
    return np.array([max((np.bincount(spells, own) ** 2).sum() / (own @ own + 1e-300), 1) for own in white.T])


def _one_each(labels: Floats, rng: np.random.Generator) -> Bools:
    """Choose one entry of each label, at random."""
    order, chosen = rng.permutation(len(labels)), np.zeros(len(labels), bool)
    chosen[order[np.unique(labels[order], return_index=True)[1]]] = True
    return chosen


def _schedules(sensors: list[_Sensor], dt: float) -> list[Bools]:
    """Return each sensor's readings x schedules: all on, one sensor in a step, and one in several steps."""
    channels = [
        np.stack([s.times // dt, np.full(len(s.times), i), s.targets * s.device.each], 1) for i, s in enumerate(sensors)
    ]
    slots, slot = np.unique(np.concatenate(channels), axis=0, return_inverse=True)
    rng, steps = np.random.default_rng(0), slots[:, 0]
    windows = (1, max(_SPARSE_STEPS, round(_SPARSE_SECONDS / dt)))
    on = np.stack([np.ones(len(slots), bool), *(_one_each(steps // window, rng) for window in windows)], 1)
    return np.split(on[slot.ravel()], np.cumsum([len(sensor.times) for sensor in sensors])[:-1])


def _trial(tracks: Tracks, sensors: list[_Sensor], on: list[Bools]) -> tuple[Trial, list[_Noise]]:
    knots, n = tracks.x.shape
    F, e, drifts, noises = np.zeros((knots - 1, n, n)), np.zeros((knots - 1, n)), [], []
    for robot in tracks.team.robots:
        own = slice(tracks.states[robot.name][0], tracks.states[robot.name][-1] + 1)
        residuals, move = tracks.moves(robot)
        F[:, own, own], e[:, own] = move.F, _without_jumps(residuals.values, move.W)
        for i, alone in enumerate(np.diag(robot.noise)):
            drifts.append((own, tracks.moves(robot, tuple(alone))[1].W))
            noises.append(_Noise(robot.name, i, (robot.motion, i)))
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
            noises.append(_Noise(device.name, i, (device.name.removeprefix(sensor.robot.name), i)))
    C, *rest = zip(*parts, strict=True)
    P0 = np.diag(np.clip(tracks.team.P0.diagonal(), 1e-4, 1e-2))
    return Trial(F, e, tuple(drifts), P0, sparse.vstack(C, "csr"), *map(np.concatenate, rest)), noises


def _without_jumps(residuals: Floats, W: Floats) -> Floats:
    """Drop the moves in which a robot was carried off or its odometry fell silent. They say nothing of its drift."""
    usual = np.maximum(np.quantile(np.abs(residuals), 0.9, axis=0), np.sqrt(W.diagonal(0, 1, 2)))
    return np.where((np.abs(residuals) > _JUMP * usual).any(1, keepdims=True), 0, residuals)


def _position_score(known: list[_Known], run: Run) -> Score:
    """The mean of log(claimed) + real / claimed, for the squared errors of positions that the truth has."""
    loss, by_d, by_P = 0.0, np.zeros_like(run.d), np.zeros_like(run.P)
    for _, states, knots in known:
        k, s, i = np.ix_(knots, np.arange(run.d.shape[1]), states)
        errors, claimed = run.d[k, s, i], run.P[k, s, i, i].sum(2, keepdims=True)
        ratio, share = (errors**2).sum(2, keepdims=True) / claimed, 1 / (claimed.size * len(known))
        loss += share * (np.log(claimed) + ratio).sum()
        by_d[k, s, i], by_P[k, s, i, i] = share * 2 * errors / claimed, share * (1 - ratio) / claimed
    return Score(loss, by_d, by_P)


def _accuracy(known: _Known, run: Run) -> Accuracy:
    k, s, i = np.ix_(known.knots, np.arange(run.d.shape[1]), known.states)
    real, claimed = (np.sqrt(squares.sum(2).mean(0)).tolist() for squares in (run.d[k, s, i] ** 2, run.P[k, s, i, i]))
    return Accuracy(known.robot, tuple(real), tuple(claimed))


def _minimum(loss: Callable[[Floats], tuple[float, Floats]], limits: Floats, flat: float) -> Floats:
    options = {"maxfun": 16, "gtol": flat, "ftol": 1e-7}
    found = minimize(
        loss, 0 * limits, jac=True, method="L-BFGS-B", bounds=np.stack([-limits, limits], 1), options=options
    )
    return np.asarray(found.x)


def _scaled(team: Team, noises: list[_Noise], logs: Floats) -> Team:
    factors = {(noise.owner, noise.index): float(factor) for noise, factor in zip(noises, np.exp(logs), strict=True)}

    def of(owner: str, size: int) -> Floats:
        return np.array([factors.get((owner, i), 1.0) for i in range(size)])

    return _with_noise(
        team,
        lambda _, device: _widened(device, of(device.name, device.model.size)),
        lambda robot: _nonzero(replace(robot, noise=tuple(robot.noise * np.sqrt(of(robot.name, len(robot.noise)))))),
    )


def _widened(device: Device, variances: Floats) -> Device:
    sigma, per_metre = np.sqrt(variances) * np.array([device.sigma, device.sigma_per_metre])
    least = 1e-3 if is_truth(device) else _LEAST_NOISE
    return replace(device, sigma=tuple(np.maximum(sigma, least).tolist()), sigma_per_metre=tuple(per_metre.tolist()))


def _nonzero(robot: Robot) -> tuple[float, ...]:
    return tuple(max(float(noise), _LEAST_NOISE) for noise in robot.noise)


def _with_noise(
    team: Team, sensor: Callable[[Robot, Device], Device], drift: Callable[[Robot], tuple[float, ...]] = _nonzero
) -> Team:
    robots = (replace(r, noise=drift(r), devices=tuple(sensor(r, one) for one in r.devices)) for r in team.robots)
    return replace(team, robots=tuple(robots))
