"""The TF tree, and each robot's frames in it. tf2 is imported on use, since the ROS wheels lack it."""

import importlib
import math
from functools import cache
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.time import Time

from sensor_scheduler.errors import InputError


class Frames(NamedTuple):
    """A robot's frames, as REP 105 names them."""

    odom: str = ""
    base: str = ""


class Placement(NamedTuple):
    """Where one frame lies in another."""

    x: float
    y: float
    z: float
    yaw: float
    tilt: float = 0.0  # the angle between their z axes


class RobotFrames:
    """The parameters name a robot's frames; or else its odometry does; or else they are named after it."""

    def __init__(self) -> None:
        self.chosen = Frames()  # with {robot} for its name
        self._heard: dict[str, Frames] = {}

    def note(self, robot: str, odometry: Any) -> None:
        """Take the frames of an Odometry. A stamped twist is in the base frame, and a bare one says nothing."""
        frame = odometry.header.frame_id if hasattr(odometry, "header") else ""
        child = getattr(odometry, "child_frame_id", None)
        self._heard[robot] = Frames("", frame) if child is None else Frames(frame, child)

    def of(self, robot: str) -> Frames:
        """Return a robot's frames."""
        options = zip(self.chosen, self._heard.get(robot, Frames()), ("odom", "base_link"), strict=True)
        names = (chosen.replace("{robot}", robot) or heard or f"{robot}/{usual}" for chosen, heard, usual in options)
        return Frames(*(name.lstrip("/") for name in names))


class TfTree:
    """Listens from its first use on. What cannot be done is an InputError that says why."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._listener: Any = None
        self._broadcaster: Any = None

    def find(self, frame: str, within: str, stamp: float = 0.0) -> Placement:
        """Return where a frame was at a time; at the latest time known, by default."""
        tf2 = _require_tf2()
        self._listener = self._listener or tf2.TransformListener(tf2.Buffer(), self._node)
        try:
            found = self._listener.buffer.lookup_transform_core(within, frame, Time(nanoseconds=round(stamp * 1e9)))
        except tf2.ExtrapolationException:
            raise InputError(f"TF has {frame} in {within} only for other times; is its publisher running?") from None
        except tf2.TransformException:
            raise InputError(f"TF has no transform from {within} to {frame}") from None
        at, q = found.transform.translation, found.transform.rotation
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y**2 + q.z**2))
        return Placement(at.x, at.y, at.z, yaw, 2 * math.asin(min(math.hypot(q.x, q.y), 1)))

    def broadcast(self, transforms: list[Any]) -> None:
        """Publish on /tf."""
        self._broadcaster = self._broadcaster or _require_tf2().TransformBroadcaster(self._node)
        self._broadcaster.sendTransform(transforms)

    def clear(self) -> None:
        """Forget all but the static transforms, as when time goes back."""
        if self._listener:
            self._listener.buffer.clear()


@cache
def load_tf2() -> Any:
    """Return tf2_ros, or None where it is not installed. The first call is slow."""
    try:
        return importlib.import_module("tf2_ros")
    except ImportError:
        return None


def _require_tf2() -> Any:
    if (tf2 := load_tf2()) is None:
        raise InputError("that needs tf2_ros, which comes with a ROS install and not with the wheels")
    return tf2
