"""The mounts of the sensors that name a TF frame."""

from collections.abc import Iterator

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.robots.robot import Device, Mount
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.tf.tree import RobotFrames, TfTree

_SAME = 1e-4  # metres or radians
_LEVEL = 0.5  # radians of tilt, past which a frame is on its side or upside down
_ANY_TILT = ("position", "range")


def framed_devices(model: System | None) -> list[tuple[str, Device]]:
    """Return each device that names a frame, after its robot's name."""
    robots = model.robots if isinstance(model, Team) else ()
    return [(robot.name, device) for robot in robots for device in robot.devices if device.frame]


class Mounts:
    """Looks each one up again and again, since a robot's description may come late, or change."""

    def __init__(self, loop: Loop, tree: TfTree, frames: RobotFrames, diagnostics: Diagnostics) -> None:
        self._loop, self._tree, self._frames, self._diagnostics = loop, tree, frames, diagnostics
        self._devices: list[tuple[str, Device]] = []
        self._found: dict[str, Mount] = {}
        self.missing: set[str] = set()  # the devices that have no mount yet, so that their readings would mislead

    def follow(self, model: System | None) -> Iterator[None]:
        """Take the loop's model, which has the mounts found so far, as a sliced job. One in the document stays."""
        framed = framed_devices(model)
        self._devices = [(robot, one) for robot, one in framed if one.mount in (None, self._found.get(one.name))]
        self.missing = {device.name for _, device in self._devices if device.mount is None}
        return self.look_up()

    def look_up(self) -> Iterator[None]:
        """Give the loop the mounts that are new, as a sliced job."""
        problems = []
        for robot, device in self._devices:
            frame = (device.frame or "").lstrip("/")
            try:
                at = self._tree.find(frame, self._frames.of(robot).base)
            except InputError as error:
                if device.name in self.missing:
                    problems.append(f"{device.name} is not fused, for want of its mount: {error}")
                continue
            if at.tilt > _LEVEL and device.measures not in _ANY_TILT:
                problems.append(f"{device.name} is read as if level, but the z axis of {frame} is not up")
            mount, known = Mount(at.x, at.y, at.yaw, at.z), self._found.get(device.name)
            if known is None or np.abs(np.subtract(mount, known)).max() > _SAME:
                self._found[device.name] = mount
                self._loop.set_mount(device.name, mount)
            self.missing.discard(device.name)
            yield
        self._diagnostics.warn("mounts", listing(problems) or None, after_discovery=True)
