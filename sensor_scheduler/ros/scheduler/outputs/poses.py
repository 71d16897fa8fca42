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

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.model import Model
from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.endpoints import Endpoints
from sensor_scheduler.ros.scheduler.outputs import markers
from sensor_scheduler.ros.scheduler.outputs.bodies import Body, Choice, find_bodies
from sensor_scheduler.ros.topic_names import topic_parts

_TYPES = {"odometry": Odometry, "pose": PoseWithCovarianceStamped}


class Poses:
    """Publishes `estimates/<body>/odometry`, `estimates/<body>/pose` and `markers`, each while someone listens."""

    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics = node, diagnostics
        self._markers = node.create_publisher(MarkerArray, "markers", RELIABLE, **LEAN_PUBLISHER)
        self._publishers = Endpoints("estimate topic", diagnostics, self._open, node.destroy_publisher)
        self._bodies: dict[str, Body] = {}  # by the start of its topics
        self._layout: object = None

    def follow(self, model: Model | None, choice: Choice | None) -> Iterator[None]:
        """Find a model's bodies and open their topics, as a chore."""
        if model is None:
            return
        bodies, missing = find_bodies(model, choice)
        warning = f"`bodies` names states that the model does not have: {listing(missing)}"
        self._diagnostics.warn("bodies", warning if missing else None)
        parts = topic_parts([body.name for body in bodies])
        self._bodies, self._layout = {f"estimates/{parts[body.name]}": body for body in bodies}, (model.n, model.states)
        yield from self._publishers.keep([f"{start}/{kind}" for start in self._bodies for kind in _TYPES])

    @property
    def wanted(self) -> bool:
        """Whether anyone listens."""
        return any(each.get_subscription_count() for each in (self._markers, *self._publishers.open.values()))

    def publish(self, record: StepRecord, frame_id: str) -> Iterator[None]:
        """Publish one step's posterior, as a chore."""
        model, P, bodies = record.model, record.covariance, self._bodies
        if model is None or P is None or (model.n, model.states) != self._layout:  # the last step of an earlier model
            return
        header = Header(stamp=Time(nanoseconds=round(record.stamp * 1e9)).to_msg(), frame_id=frame_id)
        for start, body in bodies.items():
            for kind in _TYPES:
                publisher = self._publishers.open.get(f"{start}/{kind}")
                if publisher and publisher.get_subscription_count():
                    publisher.publish(_message(kind, header, body.name, *body.motion(record.estimate, P)))
            yield
        if self._markers.get_subscription_count():
            drawn = [markers.clear(header), *markers.other_sensors(header, list(bodies.values()), record.active)]
            for number, body in enumerate(bodies.values()):
                drawn += markers.body(header, number, body, *body.motion(record.estimate, P), record.active)
                yield
            self._markers.publish(MarkerArray(markers=drawn))

    def _open(self, topic: str) -> Publisher:
        return self._node.create_publisher(_TYPES[topic.rpartition("/")[2]], topic, RELIABLE, **LEAN_PUBLISHER)


def _message(kind: str, header: Header, name: str, mean: Floats, covariance: Floats) -> Any:
    pose, yaw = PoseWithCovariance(covariance=covariance[:6, :6].ravel()), float(mean[5])
    pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = mean[:3].tolist()
    pose.pose.orientation.z, pose.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    if kind == "pose":
        return PoseWithCovarianceStamped(header=header, pose=pose)
    # An Odometry's twist is in the body's own frame.
    turn = np.eye(6)
    turn[:2, :2] = [[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]]
    odometry = Odometry(header=header, child_frame_id=name, pose=pose)
    twist = odometry.twist.twist
    twist.linear.x, twist.linear.y, twist.linear.z, _, _, twist.angular.z = (turn @ mean[6:]).tolist()
    odometry.twist.covariance = (turn @ covariance[6:, 6:] @ turn.T).ravel()
    return odometry
