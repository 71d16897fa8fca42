"""Where a log's robots went, and where they used each sensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.log_header import stretches
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.storage.log_context import planar_states

MAX_ROBOTS = 24  # more tracks than this would hide each other


@dataclass(frozen=True, eq=False)
class Track:
    """One robot, with a row for each step of the log, and NaN where that step does not say."""

    estimate: Floats  # steps x 2
    truth: Floats
    covariance: Floats  # steps x (xx, yy, xy)


@dataclass(frozen=True, eq=False)
class Tracks:
    """All that a map shows."""

    robots: dict[str, Track]
    undrawn: int  # further robots
    landmarks: dict[str, Floats]
    uses: dict[str, Floats]  # by a sensor's name on its robot: readings x (x, y, its target's x and y or NaN)

    @property
    def has_rays(self) -> bool:
        """Whether any reading's target is known."""
        return any(np.isfinite(rows[:, 2]).any() for rows in self.uses.values())


def tracks_of(records: Sequence[StepRecord]) -> Tracks | None:
    """Follow everything that has the states `x` and `y`. Return None where nothing has."""
    robots: dict[str, Track] = {}
    landmarks: dict[str, Floats] = {}
    everyone: set[str] = set()
    for header, span in stretches(records):
        landmarks |= header.landmarks
        found = planar_states(header.states)
        everyone.update(found)
        steps = [k for k in range(span.start, span.stop) if len(records[k].estimate) == len(header.states)]
        for i, (name, states) in enumerate(found.items()):
            if name not in robots and len(robots) < MAX_ROBOTS:
                robots[name] = Track(*(np.full((len(records), width), np.nan) for width in (2, 2, 3)))
            if track := robots.get(name):
                for k in steps:
                    track.estimate[k] = records[k].estimate[states]
                    track.covariance[k, :2] = records[k].variance[states]
                    track.covariance[k, 2] = _entry(records[k], "xy_covariance", i, ())
                    track.truth[k] = _entry(records[k], "truth", i, (2,))
    for track in robots.values():
        for series in (track.estimate, track.truth, track.covariance):
            series[~(np.abs(series) < 1e100)] = np.nan
    if not any(np.isfinite(track.estimate).all(1).any() for track in robots.values()):
        return None
    return Tracks(robots, len(everyone) - len(robots), landmarks, _uses(records, robots, landmarks))


def _entry(record: StepRecord, key: str, robot: int, shape: tuple[int, ...]) -> Any:
    try:
        return np.array(record.extra[key][robot], float).reshape(shape)
    except (LookupError, OverflowError, TypeError, ValueError):
        return np.nan


def _uses(records: Sequence[StepRecord], robots: dict[str, Track], landmarks: dict[str, Floats]) -> dict[str, Floats]:
    """Place each fused reading of a sensor named `<robot>/<name>` or `<robot>/<name>/<target>`."""
    steps: dict[tuple[str, str], list[int]] = {}
    for k, record in enumerate(records):
        sighted = {sensor for sensor, _ in record.sightings}
        for use in (*record.sightings, *((sensor, "") for sensor in record.fused if sensor not in sighted)):
            steps.setdefault(use, []).append(k)
    uses: dict[str, list[Floats]] = {}
    for (sensor, target), used in sorted(steps.items()):
        if owners := [name for name in robots if sensor.startswith(f"{name}/")]:
            owner, rows = max(owners, key=len), np.empty((len(used), 4))
            rows[:, :2] = robots[owner].estimate[used]
            rows[:, 2:] = robots[target].estimate[used] if target in robots else landmarks.get(target, np.nan)
            uses.setdefault(sensor[len(owner) + 1 :].partition("/")[0], []).append(rows)
    return {name: np.concatenate(rows) for name, rows in uses.items()}
