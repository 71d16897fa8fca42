"""A team of robots: the model that a `robots` document gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.robots.arrays import TeamArrays
from sensor_scheduler.problem.robots.geometry import YAW
from sensor_scheduler.problem.robots.robot import Device, Mount, Robot, Triple
from sensor_scheduler.problem.sensor import Sensor, SensorSet
from sensor_scheduler.problem.source import Datum


class Channel(NamedTuple):
    """What one entry of a mask switches."""

    name: str
    robot: int
    device: int  # among the whole team's
    targets: tuple[str, ...]  # its rows are the device's values for each in turn; empty where it has none


class Named(NamedTuple):
    """What a reading's name stands for."""

    device: Device
    targets: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Team(SensorSet):
    """Its states are each robot's in turn, and so are its sensors."""

    robots: tuple[Robot, ...]
    landmarks: Mapping[str, Triple]
    dt: float | None = None  # seconds in a step
    datum: Datum | None = None

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """Every robot's."""
        return tuple(device for robot in self.robots for device in robot.devices)

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """For each sensor, its device and targets."""
        owners = (r for r, robot in enumerate(self.robots) for _ in robot.devices)
        return tuple(
            Channel(name, r, d, targets)
            for d, (r, device) in enumerate(zip(owners, self.devices, strict=True))
            for name, targets in _switched(device)
        )

    @cached_property
    def sensors(self) -> tuple[Sensor, ...]:  # type: ignore[override]
        """What masks switch."""
        sensors, row = [], 0
        for name, _, d, targets in self.channels:
            device, size = self.devices[d], self.devices[d].model.size
            rows = slice(row, row := row + size * max(len(targets), 1))
            sensors.append(Sensor(name, rows, device.energy, device.source, device.timing, size if targets else 0))
        return tuple(sensors)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """Each state's name."""
        return tuple(f"{robot.name}/{state}" for robot in self.robots for state in robot.motion.states)

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.states)

    @cached_property
    def x0(self) -> Floats:
        """The mean at the start of the first step."""
        return np.array([value for robot in self.robots for value in robot.start])

    @cached_property
    def P0(self) -> BlockDiagonal:
        """The covariance then, in the clusters of robots that see each other."""
        sigmas = np.array([value for robot in self.robots for value in robot.start_sigma])
        return BlockDiagonal.from_diagonal(sigmas**2, self.arrays.structure.partition)

    @cached_property
    def wrapped(self) -> Bools:
        """The states that wrap at π."""
        return np.array([axis == YAW for robot in self.robots for axis in robot.motion.axes])

    @property
    def body_states(self) -> Indices:
        """The state behind each entry of each robot's body vector, robots x 8; -1 where it has none."""
        return self.arrays.body_states

    @cached_property
    def arrays(self) -> TeamArrays:
        """The same team, laid out for batched work."""
        return TeamArrays(self.robots, self.landmarks, self.sensors, [channel[2:] for channel in self.channels])

    @cached_property
    def named(self) -> dict[str, Named]:
        """Each device by its own name, and by each name that masks have for it."""
        switched = {name: Named(self.devices[d], targets) for name, _, d, targets in self.channels}
        return {device.name: Named(device, device.targets) for device in self.devices} | switched

    def target_named(self, text: str | None) -> str | None:
        """Return the landmark or robot that a message names, perhaps by a frame such as /rover2/base_link."""
        names = (text, text.lstrip("/"), text.lstrip("/").rpartition("/")[0]) if text else ()
        return next((name for name in names if name in self.arrays.target_numbers), None)

    def with_mounts(self, mounts: Mapping[str, Mount]) -> "Team":
        """Return the team with the mounts that TF gave, by device name. A mount in the document stays."""
        found = {device.name for device in self.devices if device.mount is None and device.name in mounts}
        if not found:
            return self

        def mounted(robot: Robot) -> Robot:
            devices = (replace(one, mount=mounts[one.name]) if one.name in found else one for one in robot.devices)
            return replace(robot, devices=tuple(devices))

        return replace(self, robots=tuple(map(mounted, self.robots)))


def _switched(device: Device) -> Iterator[tuple[str, tuple[str, ...]]]:
    if device.each:
        yield from ((f"{device.name}/{target}", (target,)) for target in device.targets)
    else:
        yield device.name, device.targets
