"""Each robot's correction from the fixed frame to its odometry frame, on TF, as REP 105 lays down."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from geometry_msgs.msg import TransformStamped
from rclpy.time import Time

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.robots.motion_models import Static
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.outputs.bodies import COMPONENTS, Body
from sensor_scheduler.ros.scheduler.tf.tree import Placement, RobotFrames, TfTree

_LEAD = 0.5  # seconds by which a correction is stamped ahead, so that lookups at the present succeed
_PERIOD = 0.1  # the least seconds between broadcasts
_PATIENCE = 1.0  # seconds that an estimate waits for the odometry of its time


class Corrections:
    """A step's estimate is of the present, for which TF has no odometry yet. So it waits, and the last one is sent."""

    def __init__(self, tree: TfTree, frames: RobotFrames, diagnostics: Diagnostics) -> None:
        self._tree, self._frames, self._diagnostics = tree, frames, diagnostics
        self._waiting: deque[tuple[float, Floats, list[Body]]] = deque()  # oldest first, with the bodies yet to do
        self._latest: dict[str, TransformStamped] = {}
        self._problems: dict[str, str] = {}
        self._sent = self._noted = -math.inf

    def reset(self) -> None:
        """Forget every correction."""
        self._waiting, self._latest, self._problems = deque(), {}, {}
        self._sent = self._noted = -math.inf
        self._diagnostics.clear("corrections")

    def note(self, record: StepRecord, bodies: Sequence[Body]) -> None:
        """Take a step's estimate. A static robot has no odometry to correct."""
        assert record.estimate_stamp is not None
        if record.estimate_stamp >= self._noted + _PERIOD / 2:
            self._noted = record.estimate_stamp
            robots = record.model.robots if isinstance(record.model, Team) else ()
            static = {robot.name for robot in robots if isinstance(robot.motion, Static)}
            moving = [body for body in bodies if body.name not in static]
            self._waiting.append((record.estimate_stamp, record.estimate, moving))
            self._latest = {body.name: self._latest[body.name] for body in bodies if body.name in self._latest}
            self._problems = {body.name: self._problems[body.name] for body in bodies if body.name in self._problems}

    def broadcast(self, now: float, frame_id: str) -> Iterator[None]:
        """Work out the corrections whose odometry has come, and send each robot's latest, as a sliced job."""
        if now < self._sent + 0.9 * _PERIOD:
            return
        self._sent = now
        for stamp, x, bodies in list(self._waiting):
            for body in list(bodies):
                if self._correct(body, x, stamp, last_try=now > stamp + _PATIENCE):
                    bodies.remove(body)
                yield
        while self._waiting and not self._waiting[0][2]:
            self._waiting.popleft()
        uses = Counter(transform.child_frame_id for transform in self._latest.values())
        shared = [f"several robots share the frame {frame}; set odom_frame" for frame in uses if uses[frame] > 1]
        transforms = [transform for transform in self._latest.values() if uses[transform.child_frame_id] == 1]
        ahead = Time(nanoseconds=round((now + _LEAD) * 1e9)).to_msg()
        for transform in transforms:
            transform.header.stamp, transform.header.frame_id = ahead, frame_id
        if transforms:
            self._tree.broadcast(transforms)
        problems = listing(dict.fromkeys([*shared, *self._problems.values()]))
        self._diagnostics.warn("corrections", f"publish_tf: {problems}" if problems else None, after_discovery=True)

    def _correct(self, body: Body, x: Floats, stamp: float, *, last_try: bool) -> bool:
        """Say whether this estimate of a body is done with."""
        odom, base = self._frames.of(body.name)
        try:
            self._latest[body.name] = _correction(body, x, self._tree.find(base, odom, stamp), odom)
        except InputError as error:
            if last_try:
                self._problems[body.name] = str(error)
            return last_try
        self._problems.pop(body.name, None)
        return True


def _correction(body: Body, x: Floats, odometry: Placement, odom: str) -> TransformStamped:
    """Return the level transform that takes the odometry's pose to the estimate. What is not estimated stays."""
    estimate = dict(zip(body.places, x[body.states].tolist(), strict=True))
    turn = estimate.get(COMPONENTS["yaw"], odometry.yaw) - odometry.yaw
    cos, sin = math.cos(turn), math.sin(turn)
    turned = cos * odometry.x - sin * odometry.y, sin * odometry.x + cos * odometry.y, odometry.z
    message = TransformStamped(child_frame_id=odom)
    shift, rotation = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = (estimate.get(axis, along) - along for axis, along in enumerate(turned))
    rotation.z, rotation.w = math.sin(turn / 2), math.cos(turn / 2)
    return message
