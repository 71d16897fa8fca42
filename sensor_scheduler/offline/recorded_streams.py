"""The messages of a bag, sorted by the sensor, odometry or truth that reads them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.offline.readers.bags.messages import Bag
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.message_fields import FieldReader, MessageReading, stamp_of
from sensor_scheduler.problem.robots.geometry import Z
from sensor_scheduler.problem.robots.robot import Robot
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Source


class Stream:
    """Collects what one source reads."""

    def __init__(
        self, team: Team, name: str, source: Source, targets: tuple[str, ...] = (), *, height: bool = False
    ) -> None:
        self._team, self.name, self.source, self.kind = team, name, source, source.measures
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
        """Read one message."""
        try:
            readings = self._reader.readings(message)
            height = self._height.readings(message)[0].values[0] if self._height and readings else np.nan
        except InputError as error:
            self.errors.append(str(error))
            return
        if self.kind == "odometry":
            self.child_frame = getattr(message, "child_frame_id", None)
        for reading in readings:
            target = self._named(reading.target) if self._targets else None
            if reading.problem or any(abs(value) > MAX_MAGNITUDE for value in reading.values.tolist()):
                self._problems.append(reading.problem or "a number is too large")
            elif self._targets and target not in self._targets:
                self._strangers[repr(reading.target)] += 1
            else:
                self._keep(reading._replace(target=target) if target else reading, received, height)
        if self._targets and not readings:
            stamp = stamp_of(message) if self.source.stamp == "header" else None
            self._keep(MessageReading(np.empty(0), stamp, None), received, height)

    def notes(self) -> Iterator[str]:
        """Say what was left out."""
        if self.errors:
            yield f"{count(len(self.errors), 'message')} left out: {self.errors[0]}"
        if self._problems:
            yield f"{self.who}: {count(len(self._problems), 'reading')} left out, such as where {self._problems[0]}"
        if self._strangers:
            readings = count(self._strangers.total(), "reading")
            yield f"{self.who}: {readings} left out, of targets that are not in its `to`: {listing(self._strangers)}"

    def _named(self, text: str | None) -> str | None:
        return min(self._targets) if text is None and len(self._targets) == 1 else self._team.target_named(text)

    def _keep(self, reading: MessageReading, received: float, height: float) -> None:
        self.found.append(reading)
        self.stamps.append(reading.stamp or received)
        self.received.append(received)
        self.heights.append(height)


def streams_of(team: Team, robot: Robot) -> Iterator[Stream]:
    """Yield an empty stream for each of a robot's topics."""
    if robot.odometry and robot.odometry.source:
        yield Stream(team, robot.name, robot.odometry.source)
    if robot.truth:
        yield Stream(team, robot.name, robot.truth, height=Z in robot.motion.axes)
    yield from (Stream(team, device.name, device.source, device.targets) for device in robot.devices if device.source)


def _height_reader(truth: Source, who: str) -> FieldReader | None:
    """A truth's fields are of the plane. Its height is beside its x."""
    x = truth.fields[0]
    if x != "east" and not x.endswith(("position.x", "point.x", "translation.x")):
        return None
    return FieldReader(replace(truth, fields=("up" if x == "east" else f"{x[:-1]}z",), measures=None), who)


def fill(streams: list[Stream], bag: Bag) -> None:
    """Hand each stream its messages, and refuse a bag that gives none but truth."""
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
