"""The noise of one reading and of one move, by which the smoother weighs them."""

from dataclasses import replace
from functools import partial

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, has_truth, is_truth
from sensor_scheduler.offline.calibration.noise_search import (
    LEAST_NOISE,
    LOG_LIMIT,
    inliers,
    minimum,
    one_each,
    scaled,
    sensed,
    trial_of,
    with_noise,
)
from sensor_scheduler.offline.calibration.tracks import Tracks
from sensor_scheduler.problem.robots.robot import Device, Robot
from sensor_scheduler.problem.robots.team import Team

_LEAST_TRAVEL = 0.5  # metres. A robot that stood still shows nothing of how it drifts.
_APART = (1.0, 3.0)  # seconds between readings whose errors may pass for independent


def likeliest_noise(tracks: Tracks) -> Team:
    """Return the team with the noises that best explain the innovations of readings some seconds apart."""
    tracks = replace(tracks, team=with_noise(tracks.team, partial(_shaped, tracks)))
    sensors, rng = sensed(tracks), np.random.default_rng(0)
    on = [
        np.stack([one_each(np.floor(s.times / apart) * (s.targets.max() + 1) + s.targets, rng) for apart in _APART], 1)
        for s in sensors
    ]
    trial, noises = trial_of(tracks, sensors, on)
    # Each argument is scaled by its curvature, roughly.
    counts = np.bincount(trial.factor + 1, trial.on.sum(1), len(noises) + 1)[1:]
    scale = 1 / np.sqrt(1 + np.where(counts, counts, tracks.evidence.knots[-1] / 4))

    def loss(arguments: Floats) -> tuple[float, Floats]:
        logs = arguments * scale
        surprise, gradient = trial.surprise(logs)
        return surprise + logs @ logs / 16, (gradient + logs / 8) * scale

    return scaled(tracks.team, noises, scale * minimum(loss, LOG_LIMIT / scale, 0.7))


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


def _shaped(tracks: Tracks, robot: Robot, device: Device) -> Device:
    """Fit sigma^2 + (sigma_per_metre x distance)^2 to the residuals."""
    sightings = tracks.sightings(robot, device)
    kept = inliers(sightings)
    if kept.sum() < FEWEST_READINGS or is_truth(device):
        return device
    squares, far = sightings.residuals.values[kept] ** 2 + LEAST_NOISE**2, (sightings.offsets[kept] ** 2).sum(1)
    growths = np.array([0, 0.3, 1, 3, 10, 30]) / (far.mean() + 1e-12)
    shapes = 1 + growths[:, None] * far
    levels = (1 / shapes) @ squares / len(far)
    # A growth must beat an even noise by more than chance does.
    costs = np.log(levels) + np.log(shapes).mean(1, keepdims=True) + (growths > 0)[:, None] * (0.02 + 8 / len(far))
    best = costs.argmin(0)
    level = levels[best, np.arange(len(best))]
    if not has_truth(robot) or device.measures in ("velocity", "turn_rate"):
        # The track follows such a sensor, so its residuals are too small. A search finds its way down, but hardly up.
        level = level * np.maximum(sightings.variances[kept].mean(0) / squares.mean(0), 1)
    sigma, per_metre = np.sqrt(level).tolist(), np.sqrt(level * growths[best]).tolist()
    return replace(device, sigma=tuple(sigma), sigma_per_metre=tuple(per_metre))
