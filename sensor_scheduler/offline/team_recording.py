"""What a team's robots recorded: readings, odometry and truth, each at its own stamp."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import merge
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats

LONGEST_GAP = 0.6  # seconds of truth that may be bridged, or 2.5 of its usual intervals if that is more


class Reading(NamedTuple):
    """One detection."""

    stamp: float
    name: str  # <robot>/<sensor>
    target: str | None
    values: Floats
    V: Floats | None  # the message's own, where the sensor asks for it


class Twist(NamedTuple):
    """One message of odometry."""

    stamp: float
    robot: str
    values: Floats


@dataclass(frozen=True)
class Truth:
    """Where one robot really was."""

    stamps: Floats  # increasing
    poses: Floats  # stamps x (x, y, z, yaw); yaw is unwrapped, and NaN where the messages have none

    def at(self, times: Floats) -> Floats:
        """Return times x (x, y, z, yaw), interpolated. Rows in a gap, or beyond either end, are NaN."""
        times, intervals = np.asarray(times, float), np.diff(self.stamps)
        poses = np.stack([np.interp(times, self.stamps, column) for column in self.poses.T], -1)
        longest = max(LONGEST_GAP, 2.5 * float(np.median(intervals))) if len(intervals) else 0.0
        edges = np.concatenate([[-np.inf], self.stamps, [np.inf]])
        after = np.searchsorted(self.stamps, times) + 1
        early, late = times - edges[after - 1], edges[after] - times
        poses[(early + late > longest) & (np.minimum(early, late) > 1e-3)] = np.nan
        return poses


@dataclass(frozen=True)
class TeamRecording:
    """A bag as a team's sources read it. Stamps are the messages' own, in seconds, with no delay taken off."""

    readings: tuple[Reading, ...]  # by stamp
    odometry: tuple[Twist, ...]  # by stamp
    truth: dict[str, Truth] = field(default_factory=dict)  # of those robots that have some
    mounts: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # from TF, by <robot>/<sensor>
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> float:
        """Return the stamp of the first reading or odometry."""
        return min(each[0].stamp for each in (self.readings, self.odometry) if each)

    @property
    def end(self) -> float:
        """Return the stamp of the last reading or odometry."""
        return max(each[-1].stamp for each in (self.readings, self.odometry) if each)

    def events(self) -> Iterator[Reading | Twist]:
        """Yield odometry and readings together, by stamp."""
        return merge(self.odometry, self.readings, key=lambda event: event.stamp)
