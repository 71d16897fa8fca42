"""Where a sensor sees its targets, and how often."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, Samples
from sensor_scheduler.offline.calibration.tracks import Tracks
from sensor_scheduler.problem.robots.robot import Device, Robot, View

_SHARES = (0.97, 0.98, 0.99, 0.995, 0.999, 1.0)  # of the readings, which an edge may have within it
_CONTRAST = 0.25  # beyond an edge, targets are seen at most this often, relative to within it
_FEWEST_MISSED = 20  # beyond an edge, of the sightings that would have come within it
_MOST_PAIRS = 100_000  # of steps and targets


def with_view(tracks: Tracks, robot: Robot, device: Device, inliers: Bools) -> Device:
    """Return a sensor with the edges that best part the steps in which it saw a target from those in which it did not.

    Where the recording shows no edge, the document's stays, unless the sensor saw well beyond it.
    """
    if not device.targets:
        return device
    samples = tracks.evidence.samples[device.name].only(inliers)
    places, seen = _chances(tracks, robot, device, samples)
    if seen.sum() < FEWEST_READINGS:
        return device
    edges = np.array(device.view)
    for axis in (1, 0, 1):
        within = places[:, 1 - axis] <= edges[1 - axis]
        if seen[within].sum() < FEWEST_READINGS:
            within[:] = True
        edges[axis] = _edge(places[within, axis], seen[within], device.view[axis], View()[axis])
    return replace(device, view=View(*edges.tolist()), detection=float(seen[(places <= edges).all(1)].mean()))


def _chances(tracks: Tracks, robot: Robot, device: Device, samples: Samples) -> tuple[Floats, Bools]:
    """For each step and target, return its distance and angle in mid-step, and whether the sensor read it."""
    dt, targets = tracks.team.dt or 1.0, len(device.targets)
    read = (samples.times // dt).astype(np.intp) * targets + samples.targets
    pairs = np.arange(read.min() // targets * targets, (read.max() // targets + 1) * targets)
    pairs = np.random.default_rng(0).permutation(pairs)[:_MOST_PAIRS]
    blank = np.zeros((len(pairs), device.model.size))
    asked = Samples((pairs // targets + 0.5) * dt, pairs % targets, blank, blank)
    offsets = replace(tracks, evidence=replace(tracks.evidence, samples={device.name: asked})).sightings(robot, device)[
        2
    ]
    places = np.linalg.norm(offsets, axis=1), np.abs(np.arctan2(offsets[:, 1], offsets[:, 0]))
    return np.stack(places, 1), np.isin(pairs, read)


def _edge(places: Floats, seen: Bools, given: float, widest: float) -> float:
    edges = np.quantile(places[seen], _SHARES)
    inside = places <= edges[:, None]
    chances = np.stack([inside.sum(1), (~inside).sum(1)])
    hits = np.stack([(inside & seen).sum(1), (~inside & seen).sum(1)])
    rates = hits / np.maximum(chances, 1)
    likelihood = (xlogy(hits, rates) + xlogy(chances - hits, 1 - rates)).sum(0)
    clear = (rates[1] <= _CONTRAST * rates[0]) & (rates[0] * chances[1] >= _FEWEST_MISSED)
    if clear.any():
        return float(edges[np.where(clear, likelihood, -np.inf).argmax()])
    return given if (places[seen] <= given).mean() >= 0.99 else widest
