"""The noises to write into the document. Successive errors correlate, so they exceed those of one reading."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, TRUE_POSITION, is_truth
from sensor_scheduler.offline.calibration.noise_search import (
    LOG_LIMIT,
    Sensed,
    minimum,
    one_each,
    scaled,
    sensed,
    trial_of,
    widened,
    with_noise,
)
from sensor_scheduler.offline.calibration.tracks import Tracks
from sensor_scheduler.offline.calibration.trial import Run, Score
from sensor_scheduler.problem.robots.team import Team

SCHEDULES = ("all on", "one a step", "sparse")
_MEMORY = 2.0  # seconds over which the filter averages a sensor's readings
_SPARSE_STEPS, _SPARSE_SECONDS = 4, 4.0  # between two activations of the sparsest schedule, at least
# A unit of squared log variance costs as much as a unit of score does over so many seconds of truth.
_OWN_STIFFNESS, _SHARED_STIFFNESS = 12.0, 6.0


class Accuracy(NamedTuple):
    """How the filter does on one robot of the recording, in metres of position RMSE under each of `SCHEDULES`."""

    robot: str
    real: tuple[float, ...]
    claimed: tuple[float, ...]


class _Known(NamedTuple):
    """Where the truth has a robot's position."""

    robot: str
    states: Indices
    knots: Indices


def working_noise(tracks: Tracks) -> tuple[Team, list[Accuracy]]:
    """Return the team with the noises for which the filter is accurate and honest, under any schedule.

    Errors that persist do not average out, so each sensor's noise is first widened to match its mean over a few
    seconds. Where there is truth, the true positions are then made as likely as they can be under the estimates.
    """
    widths = {sensor.device.name: _persistence(sensor) for sensor in sensed(tracks)}
    tracks = replace(tracks, team=with_noise(tracks.team, lambda _, device: widened(device, widths[device.name])))
    everything = sensed(tracks)
    sensors = [sensor for sensor in everything if not is_truth(sensor.device)]
    known = [
        _Known(
            s.robot.name, tracks.states[s.robot.name][: s.device.model.size], tracks.evidence.nearest(s.times[s.kept])
        )
        for s in everything
        if s.device.measures == TRUE_POSITION and s.robot.noise and s.kept.any()
    ]
    if not known or not sensors:
        return tracks.team, []
    trial, noises = trial_of(tracks, sensors, _schedules(sensors, tracks.team.dt or 1.0))
    kinds = list(dict.fromkeys(noise.kind for noise in noises))
    # Each logarithm is its own argument plus one that it shares with its like on other robots.
    mixing = np.hstack([np.eye(len(noises)), [[noise.kind == kind for kind in kinds] for noise in noises]])
    seconds = tracks.evidence.knots[1] * sum(np.ptp(one.knots) + 1 for one in known)
    stiffness = np.repeat([_OWN_STIFFNESS, _SHARED_STIFFNESS], [len(noises), len(kinds)]) / seconds

    def loss(arguments: Floats) -> tuple[float, Floats]:
        value, gradient = trial.scored(mixing @ arguments, partial(_position_score, known))
        return value + stiffness @ arguments**2, gradient @ mixing + 2 * stiffness * arguments

    logs = mixing @ minimum(loss, np.full(len(stiffness), LOG_LIMIT / 2), 2e-3)
    run = trial.run(logs)
    return scaled(tracks.team, noises, logs), [_accuracy(one, run) for one in known]


def _persistence(sensor: Sensed) -> Floats:
    """Return how many times the variance of a short mean of each value exceeds that of independent readings."""
    white = (sensor.sightings.residuals.values / np.sqrt(sensor.sightings.variances))[sensor.kept]
    if len(white) < FEWEST_READINGS:
        return np.ones(white.shape[1])
    spells = (np.floor(sensor.times / _MEMORY) * (sensor.targets.max() + 1) + sensor.targets)[sensor.kept]
    spells = np.unique(spells, return_inverse=True)[1]
    return np.array([max((np.bincount(spells, own) ** 2).sum() / (own @ own + 1e-300), 1) for own in white.T])


def _schedules(sensors: list[Sensed], dt: float) -> list[Bools]:
    """Return each sensor's readings x schedules: all on, one sensor in a step, and one in several steps."""
    channels = [
        np.stack([s.times // dt, np.full(len(s.times), i), s.targets * s.device.each], 1) for i, s in enumerate(sensors)
    ]
    slots, slot = np.unique(np.concatenate(channels), axis=0, return_inverse=True)
    rng, steps = np.random.default_rng(0), slots[:, 0]
    windows = (1, max(_SPARSE_STEPS, round(_SPARSE_SECONDS / dt)))
    on = np.stack([np.ones(len(slots), bool), *(one_each(steps // window, rng) for window in windows)], 1)
    return np.split(on[slot.ravel()], np.cumsum([len(sensor.times) for sensor in sensors])[:-1])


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
