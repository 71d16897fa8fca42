"""The estimate of each body, as stamped messages and as markers for RViz."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovariance, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.time import Time
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.endpoints import Publishers, Topic
from sensor_scheduler.ros.scheduler.outputs import markers
from sensor_scheduler.ros.scheduler.outputs.bodies import Body, Choice, find_bodies
from sensor_scheduler.ros.scheduler.tf.tree import RobotFrames
from sensor_scheduler.ros.topic_names import topic_parts

UNKNOWN = 1e6  # the variance of a component that has no state; robot_localization would take 0 for exact


class PosePublishers:
    """Publishes `estimates/<body>/odometry`, `estimates/<body>/pose` and `markers`, each while someone listens."""

    def __init__(self, node: Node, frames: RobotFrames, diagnostics: Diagnostics) -> None:
        self._node, self._frames, self._diagnostics = node, frames, diagnostics
        self._markers = node.create_publisher(MarkerArray, "markers", RELIABLE, **LEAN_PUBLISHER)
        self.estimates = Publishers(node, "estimate topic", diagnostics, self._open)
        self._bodies: list[Body] = []
        self._body_on: dict[Topic, Body] = {}
        self._layout: object = None

    def follow(self, model: System | None, choice: Choice | None) -> Iterator[None]:
        """Find a model's bodies and open their topics, as a sliced job."""
        if model is None:
            return
        bodies, missing = find_bodies(model, choice)
        warning = f"`bodies` names states that the model does not have: {listing(missing)}"
        self._diagnostics.warn("bodies", warning if missing else None)
        yield
        parts = topic_parts([body.name for body in bodies])
        self._bodies, self._layout = bodies, (model.n, model.states)
        self._body_on = {
            Topic(f"estimates/{parts[body.name]}/{end}", kind): body
            for body in bodies
            for end, kind in (("odometry", Odometry), ("pose", PoseWithCovarianceStamped))
        }
        yield from self.estimates.keep(self._body_on)

    @property
    def wanted(self) -> bool:
        """Whether anyone listens."""
        return any(each.get_subscription_count() for each in (self._markers, *self.estimates.open.values()))

    def bodies_in(self, record: StepRecord) -> list[Body]:
        """Return the bodies; none for the last step of an earlier model."""
        return self._bodies if record.model and (record.model.n, record.model.states) == self._layout else []

    def publish(self, record: StepRecord, frame_id: str) -> Iterator[None]:
        """Publish one step's posterior, as a sliced job."""
        assert record.estimate_stamp is not None
        bodies, body_on = self.bodies_in(record), self._body_on
        header = Header(stamp=Time(nanoseconds=round(record.estimate_stamp * 1e9)).to_msg(), frame_id=frame_id)
        for topic in list(self.estimates.open) if bodies else ():
            publisher, body = self.estimates.open.get(topic), body_on.get(topic)
            if publisher and body and publisher.get_subscription_count():
                child = self._frames.of(body.name).base if isinstance(record.model, Team) else body.name
                publisher.publish(_message(topic.kind, header, child, body, record))
                yield
        if self._markers.get_subscription_count():
            drawn = []
            for marker in markers.draw(header, bodies, record):
                drawn.append(marker)
                yield
            self._markers.publish(MarkerArray(markers=drawn))

    def _open(self, topic: Topic) -> Publisher:
        return self._node.create_publisher(topic.kind, topic.name, RELIABLE, **LEAN_PUBLISHER)


def _message(kind: Any, header: Header, child: str, body: Body, record: StepRecord) -> Any:
    mean, covariance = body.motion(record, UNKNOWN)
    pose, yaw = PoseWithCovariance(covariance=covariance[:6, :6].ravel()), float(mean[5])
    pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = mean[:3].tolist()
    pose.pose.orientation.z, pose.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    if kind is PoseWithCovarianceStamped:
        return PoseWithCovarianceStamped(header=header, pose=pose)
    turn = np.eye(6)
    if not body.own_velocity:  # as an Odometry's twist must be
        turn[:2, :2] = [[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]]
    odometry = Odometry(header=header, child_frame_id=child, pose=pose)
    twist = odometry.twist.twist
    twist.linear.x, twist.linear.y, twist.linear.z, _, _, twist.angular.z = (turn @ mean[6:]).tolist()
    odometry.twist.covariance = (turn @ covariance[6:, 6:] @ turn.T).ravel()
    return odometry
