"""What a team's robots recorded: readings, odometry and truth, each at its own stamp."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bags.clocks import compare_clocks
from sensor_scheduler.offline.readers.bags.messages import open_bag
from sensor_scheduler.offline.readers.bags.storage import is_bag
from sensor_scheduler.offline.readers.recording import WHOLE, Span
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.recorded_mounts import read_mounts
from sensor_scheduler.offline.recorded_streams import Stream, fill, streams_of
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.robots.team import Team

LONGEST_GAP = 0.6  # seconds of truth that may be bridged, or 2.5 of its usual intervals if that is more


class Reading(NamedTuple):
    """One detection."""

    stamp: float
    name: str  # <robot>/<sensor>
    target: str | None
    values: Floats  # empty where the sensor says that it saw nothing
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
    poses: Floats  # stamps x (x, y, z, yaw); yaw is unwrapped. It and z are NaN where they are not known.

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
    mounts: dict[str, Mount] = field(default_factory=dict)  # from TF, by <robot>/<sensor>
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> float:
        """Return the stamp of the first reading or odometry."""
        return min(each[0].stamp for each in (self.readings, self.odometry) if each)

    @property
    def end(self) -> float:
        """Return the stamp of the last reading or odometry."""
        return max(each[-1].stamp for each in (self.readings, self.odometry) if each)

    def between(self, start: float, end: float) -> "TeamRecording":
        """Return the readings and odometry from one stamp to just before another, with all the truth."""
        readings = tuple(one for one in self.readings if start <= one.stamp < end)
        return replace(
            self, readings=readings, odometry=tuple(one for one in self.odometry if start <= one.stamp < end)
        )

    def events(self) -> Iterator[Reading | Twist]:
        """Yield odometry and readings together, by stamp."""
        return merge(self.odometry, self.readings, key=lambda event: event.stamp)


def read_team_recording(
    path: str | Path, team: Team, span: Span = WHOLE, definitions: Iterable[str | Path] = ()
) -> TeamRecording:
    """Read a bag as the node would. A message counts at its stamp, or else at its arrival."""
    with errors_from(path):
        if not is_bag(path) and Path(path).exists():
            raise InputError("a model of `robots` needs a bag, since each reading counts at its own stamp")
        streams = [stream for robot in team.robots for stream in streams_of(team, robot)]
        with open_bag(path, definitions) as bag:
            fill(streams, bag)
            mounts, notes = read_mounts(bag, team, {s.name: s.child_frame for s in streams if s.child_frame})
            notes += bag.notes
        notes += [text for stream in streams for text in stream.notes()]
        if silent := [stream.who for stream in streams if not stream.found and stream.kind != "truth"]:
            notes.append(f"the bag has nothing for {listing(silent)}")
        streams = [stream for stream in streams if stream.found]
        notes += compare_clocks({s.who: (np.array(s.stamps), np.array(s.received)) for s in streams})
        return _assemble(streams, span, mounts, notes)


def _assemble(streams: list[Stream], span: Span, mounts: dict[str, Mount], notes: list[str]) -> TeamRecording:
    readings, odometry, truth = [], [], {}
    for stream in streams:
        stamped = zip(stream.stamps, stream.found, strict=True)
        if stream.kind == "truth":
            truth[stream.name] = _truth(stream)
        elif stream.kind == "odometry":
            odometry += [Twist(stamp, stream.name, one.values) for stamp, one in stamped]
        else:
            readings += [Reading(stamp, stream.name, one.target, one.values, one.covariance) for stamp, one in stamped]
    inside = span.holds(np.array([event[0] for event in (*readings, *odometry)]), Spelling(unit="s"))
    return TeamRecording(
        tuple(sorted(compress(readings, inside), key=lambda reading: reading.stamp)),
        tuple(sorted(compress(odometry, inside[len(readings) :]), key=lambda twist: twist.stamp)),
        truth,
        mounts,
        tuple(notes),
    )


def _truth(stream: Stream) -> Truth:
    stamps, first = np.unique(stream.stamps, return_index=True)
    x, y, yaw = np.array([reading.values for reading in stream.found])[first].T
    yaw[np.isfinite(yaw)] = np.unwrap(yaw[np.isfinite(yaw)])
    return Truth(stamps, np.stack([x, y, np.take(stream.heights, first), yaw], 1))
