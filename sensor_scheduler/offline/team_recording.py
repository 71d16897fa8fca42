"""What a team's robots recorded: readings, odometry and truth, each at its own stamp."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.offline.readers.bags.clocks import compare_clocks
from sensor_scheduler.offline.readers.bags.messages import Bag, open_bag
from sensor_scheduler.offline.readers.bags.storage import is_bag
from sensor_scheduler.offline.readers.recording import WHOLE, Span
from sensor_scheduler.offline.readers.tables.times import Spelling
from sensor_scheduler.offline.recorded_mounts import read_mounts
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.message_fields import FieldReader, MessageReading
from sensor_scheduler.problem.robots.geometry import Z
from sensor_scheduler.problem.robots.robot import Mount, Robot
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Source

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
        streams = [stream for robot in team.robots for stream in _streams(robot)]
        with open_bag(path, definitions) as bag:
            _fill(streams, bag)
            mounts, notes = read_mounts(bag, team, {s.name: s.child_frame for s in streams if s.child_frame})
            notes += bag.notes
        notes += [text for stream in streams for text in stream.notes()]
        if silent := [stream.who for stream in streams if not stream.found and stream.kind != "truth"]:
            notes.append(f"the bag has nothing for {listing(silent)}")
        streams = [stream for stream in streams if stream.found]
        notes += compare_clocks({s.who: (np.array(s.stamps), np.array(s.received)) for s in streams})
        return _assemble(streams, span, mounts, notes)


class _Stream:
    """Collects what one source reads."""

    def __init__(self, name: str, source: Source, targets: tuple[str, ...] = (), *, height: bool = False) -> None:
        self.name, self.source, self.kind = name, source, source.measures
        self.who = f"the {self.kind} of {name}" if self.kind in ("odometry", "truth") else f"sensor {name}"
        self.found: list[MessageReading] = []
        self.stamps: list[float] = []
        self.received: list[float] = []
        self.heights: list[float] = []
        self.child_frame: str | None = None
        self.errors: list[str] = []
        self._reader, self._targets = FieldReader(source, self.who), frozenset(targets)
        self._height = _height_reader(source, self.who) if height else None
        self._problems: list[str] = []
        self._strangers: Counter[str] = Counter()

    def take(self, message: object, received: float) -> None:
        try:
            readings = self._reader.readings(message)
            height = self._height.readings(message)[0].values[0] if self._height and readings else np.nan
        except InputError as error:
            self.errors.append(str(error))
            return
        if self.kind == "odometry":
            self.child_frame = getattr(message, "child_frame_id", None)
        for reading in readings:
            if len(self._targets) == 1 and reading.target is None:
                reading = reading._replace(target=min(self._targets))
            if reading.problem or any(abs(value) > MAX_MAGNITUDE for value in reading.values.tolist()):
                self._problems.append(reading.problem or "a number is too large")
            elif self._targets and reading.target not in self._targets:
                self._strangers[repr(reading.target)] += 1
            else:
                self.found.append(reading)
                self.stamps.append(reading.stamp or received)
                self.received.append(received)
                self.heights.append(height)

    def notes(self) -> Iterator[str]:
        if self.errors:
            yield f"{count(len(self.errors), 'message')} left out: {self.errors[0]}"
        if self._problems:
            yield f"{self.who}: {count(len(self._problems), 'reading')} left out, such as where {self._problems[0]}"
        if self._strangers:
            readings = count(self._strangers.total(), "reading")
            yield f"{self.who}: {readings} left out, of targets that are not in its `to`: {listing(self._strangers)}"


def _streams(robot: Robot) -> Iterator[_Stream]:
    if robot.odometry and robot.odometry.source:
        yield _Stream(robot.name, robot.odometry.source)
    if robot.truth:
        yield _Stream(robot.name, robot.truth, height=Z in robot.motion.axes)
    yield from (_Stream(device.name, device.source, device.targets) for device in robot.devices if device.source)


def _height_reader(truth: Source, who: str) -> FieldReader | None:
    """A truth's fields are of the plane. Its height is beside its x."""
    x = truth.fields[0]
    if x != "east" and not x.endswith(("position.x", "point.x", "translation.x")):
        return None
    return FieldReader(replace(truth, fields=("up" if x == "east" else f"{x[:-1]}z",), measures=None), who)


def _fill(streams: list[_Stream], bag: Bag) -> None:
    listeners = defaultdict(list)
    for stream in streams:
        if topic := bag.find(stream.source.topic, stream.source.type, stream.who):
            listeners[topic].append(stream)
    if all(stream.kind == "truth" for own in listeners.values() for stream in own):
        raise InputError(f"no sensor's or odometry's `topic` is in the bag. It has {bag.contents()}")
    for topic, received, message in bag.messages(listeners):
        for stream in listeners[topic]:
            stream.take(message, received)
    for stream in streams:
        if stream.errors and not stream.found:
            raise InputError(stream.errors[0])
    if not any(stream.found for stream in streams if stream.kind != "truth"):
        causes = [text for stream in streams for text in stream.notes()]
        topics = [topic for topic, own in listeners.items() if any(stream.kind != "truth" for stream in own)]
        raise InputError("; ".join([f"there are no usable messages on {listing(topics)}", *causes[:3]]))


def _assemble(streams: list[_Stream], span: Span, mounts: dict[str, Mount], notes: list[str]) -> TeamRecording:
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


def _truth(stream: _Stream) -> Truth:
    stamps, first = np.unique(stream.stamps, return_index=True)
    x, y, yaw = np.array([reading.values for reading in stream.found])[first].T
    yaw[np.isfinite(yaw)] = np.unwrap(yaw[np.isfinite(yaw)])
    return Truth(stamps, np.stack([x, y, np.take(stream.heights, first), yaw], 1))
