"""Learn a team's numbers from its recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.calibration.evidence import FEWEST_READINGS, Evidence, groups, has_truth, is_truth
from sensor_scheduler.offline.calibration.first_guess import first_guess
from sensor_scheduler.offline.calibration.likeliest_noise import likeliest_noise, shows_drift
from sensor_scheduler.offline.calibration.noise_search import inliers
from sensor_scheduler.offline.calibration.parameters import Parameter, parameters, values_of, with_values
from sensor_scheduler.offline.calibration.smoother import Smoothed, smooth
from sensor_scheduler.offline.calibration.tracks import Tracks
from sensor_scheduler.offline.calibration.view import with_view
from sensor_scheduler.offline.calibration.working_noise import Accuracy, working_noise
from sensor_scheduler.offline.team_recording import TeamRecording
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.robots.robot import Device, Robot
from sensor_scheduler.problem.robots.team import Team

STAGES = 4

_SHORTEST, _LONGEST = 5.0, 3600.0  # seconds of recording
_MOST_READINGS = 4000  # of one sensor in the smoother. The noise is chosen with all of them.
_SIGNIFICANT = 2.5  # standard deviations, by which the data must differ from the document to change it
_VAGUE = 0.4  # in spreads: a parameter whose standard deviation is larger has not been learned
_MANY_OUTLIERS = 0.1
_FAR_NOISIER = 5.0  # times the document's noise, beyond which a mistake is likelier than a bad guess


@dataclass
class Calibrated:
    """What a recording showed."""

    team: Team
    unlearned: dict[str, list[str]] = field(default_factory=dict)  # keys, by sensor or robot
    accuracy: list[Accuracy] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def could_not_learn(self, owner: str, key: str) -> None:
        """Record that a key stays as it was for want of data."""
        if key not in self.unlearned.setdefault(owner, []):
            self.unlearned[owner].append(key)


def calibrate(team: Team, recording: TeamRecording, advance: Callable[[int], object] = lambda _: None) -> Calibrated:
    """Return the calibrated team. `advance` hears how many robots have passed another of their `STAGES`."""
    result = Calibrated(team.with_mounts(recording.mounts))
    recording, robots = _of_usable_length(recording, result.notes), {}
    for group, evidence in groups(result.team, recording):
        done = _calibrate_group(group, evidence, result, partial(advance, len(group.robots)))
        robots.update({robot.name: robot for robot in done})
    if not robots:
        raise InputError("there is nothing to learn from: no robot has both its odometry and some readings or truth")
    learned = {device.name: device for robot in robots.values() for device in robot.devices}
    for name in [robot.name for robot in team.robots] + [device.name for device in team.devices]:
        if name not in robots and name not in learned:
            result.could_not_learn(name, "every key")
    if blind := [name for name, robot in robots.items() if not has_truth(robot)]:
        result.notes.append(
            f"there is no truth for {listing(blind)}, so errors that all sensors share cannot be seen, "
            "and the claimed accuracy is unchecked"
        )

    def merged(robot: Robot) -> Robot:
        devices = tuple(replace(learned.get(one.name, one), targets=one.targets) for one in robot.devices)
        return replace(robots.get(robot.name, robot), devices=devices)

    result.team = replace(team, robots=tuple(map(merged, result.team.robots)))
    return result


def _of_usable_length(recording: TeamRecording, notes: list[str]) -> TeamRecording:
    seconds, end = recording.end - recording.start, recording.start + _LONGEST
    if seconds > _LONGEST:
        notes.append(f"only the first hour of {seconds / 3600:.3g} is used; --from chooses another")
        recording = recording.between(recording.start, end)
    if recording.end - recording.start < _SHORTEST:
        raise InputError(
            f"the recording from {recording.start:.15g} s lasts {recording.end - recording.start:.3g} s, which is too "
            "short to calibrate from; drive the robots about for a minute or more"
        )
    return recording


def _calibrate_group(team: Team, evidence: Evidence, result: Calibrated, advance: Callable[[], object]) -> list[Robot]:
    free, held = parameters(team, evidence)
    given, few = np.array(values_of(team, free)), evidence.thinned(_MOST_READINGS)
    tracks = smooth(first_guess(team, few), free, given, 12).tracks
    advance()
    smoothed = smooth(replace(tracks, team=likeliest_noise(replace(tracks, evidence=evidence))), free, given, 8)
    advance()

    kept, vague = _worth_changing(smoothed, free, given)
    others = [i for i in range(len(free)) if i not in kept]
    tracks = replace(smoothed.tracks, team=with_values(smoothed.tracks.team, [free[i] for i in others], given[others]))
    tracks = replace(smooth(tracks, [free[i] for i in kept], given[kept], 8).tracks, evidence=evidence)
    tracks = replace(tracks, team=likeliest_noise(tracks))
    advance()
    working, accuracy = working_noise(tracks)
    advance()
    result.accuracy += accuracy

    unknown = [*held, *(free[i] for i in vague)]
    for one in unknown:
        whole = all(other in unknown for other in free if other[:2] == one[:2])
        if whole or one.key != "target_bias":  # the sensor's own bias stands in for one target's
            owner = f"{one.owner}/odometry" if one.owner in tracks.states else one.owner
            result.could_not_learn(owner, one.key if whole else f"{one.key}[{one.entry}]")
    return [
        _finished(tracks, *each, result) for each in zip(team.robots, tracks.team.robots, working.robots, strict=True)
    ]


def _finished(tracks: Tracks, given: Robot, smoothed: Robot, working: Robot, result: Calibrated) -> Robot:
    """Learn a robot's views, and put back the noises that too little was recorded for."""
    sensors = zip(given.devices, smoothed.devices, working.devices, strict=True)
    devices = [_finished_sensor(tracks, smoothed, *each, result) for each in sensors]
    if given.noise and not shows_drift(tracks, smoothed):
        result.could_not_learn(given.name, "noise")
        working = replace(working, noise=given.noise)
    if any(new > _FAR_NOISIER * old > 0 for old, new in zip(given.noise, working.noise, strict=True)):
        advice = "; check its odometry's signs and units" if given.odometry else ""
        result.notes.append(f"{given.name} drifts far more than its `noise` said{advice}")
    return replace(working, devices=tuple(devices))


def _finished_sensor(
    tracks: Tracks, robot: Robot, given: Device, smoothed: Device, working: Device, result: Calibrated
) -> Device:
    sightings = tracks.sightings(robot, smoothed)
    kept, name = inliers(sightings), given.name
    if len(kept) < FEWEST_READINGS:
        if not is_truth(given):
            result.could_not_learn(name, "sigma")
            result.notes.append(f"{name} has only {count(len(kept), 'reading')}")
        return given
    if 1 - kept.mean() > _MANY_OUTLIERS:
        result.notes.append(f"{name}: {1 - kept.mean():.0%} of its readings are outliers")
    times = np.sqrt(sightings.variances.mean(0) / tracks.sightings(robot, given).variances.mean(0)).max()
    if times > _FAR_NOISIER and not is_truth(given):
        result.notes.append(
            f"{name} is {times:,.0f} times as noisy as its `sigma` said, even when calibrated; check its units and "
            "axes, and that the landmarks and the truth are in one frame"
        )
    return with_view(tracks, robot, working, kept)


def _worth_changing(smoothed: Smoothed, free: Sequence[Parameter], given: Floats) -> tuple[list[int], list[int]]:
    """Return the parameters that the data move, and those that it says little about.

    The others go back to the user's values one by one, since holding one of two that stand in for each other makes the
    other known.
    """
    changes = (np.array(values_of(smoothed.tracks.team, free)) - given) / [one.spread for one in free]
    covariance, kept, vague = np.linalg.inv(smoothed.information), list(range(len(free))), []
    while kept:
        deviations = np.sqrt(covariance.diagonal()[kept] * smoothed.redundancy[kept])
        scores = np.abs(changes[kept]) / deviations
        if scores.min() >= _SIGNIFICANT:
            break
        doubts = np.where(scores < _SIGNIFICANT, deviations, 0)
        i = kept.pop(int(doubts.argmax() if doubts.max() > _VAGUE else scores.argmin()))
        if doubts.max() > _VAGUE:
            vague.append(i)
        gain = covariance[i] / covariance[i, i]
        changes, covariance = changes - gain * changes[i], covariance - np.outer(gain, covariance[i])
    return kept, sorted(vague)
