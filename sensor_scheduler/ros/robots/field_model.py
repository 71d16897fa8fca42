"""The field model node: turns a diffusing field and the robots' odometry into a new `system_model` every step."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON
from sensor_scheduler.robots.field import read_field
from sensor_scheduler.robots.motion import Motion
from sensor_scheduler.robots.schedule import Schedule
from sensor_scheduler.ros.parameters import Option, declare
from sensor_scheduler.ros.qos import ANY_PUBLISHER, LATCHED, LEAN_SUBSCRIPTION
from sensor_scheduler.ros.robots import field_markers
from sensor_scheduler.ros.robots.odometry import to_motion
from sensor_scheduler.ros.robots.schedules import ScheduleListener

OPTIONS = (
    Option("field_file", "", "The grid, its diffusion and noise, and the sensors. Required.", read_only=True),
    Option("frame_id", "map", "The frame of the grid and of the odometry's poses, for the markers.", read_only=True),
)

_ODOMETRY_LIFETIME = 2.0  # seconds, or three steps if that is longer


class FieldModelNode(Node):
    """Answers each schedule with the model from the next step on. With no schedule, it keeps its own time."""

    def __init__(self, node_name: str = "field_model", **kwargs: Any) -> None:
        super().__init__(node_name, **kwargs)
        settings = declare(self, OPTIONS)
        if not settings["field_file"]:
            raise InputError("parameter field_file is missing")
        self._field = read_field(Path(settings["field_file"]).expanduser())
        self._frame_id = settings["frame_id"]
        self._lifetime = max(_ODOMETRY_LIFETIME, 3 * self._field.dt)
        self._horizon = DEFAULT_HORIZON
        self._motions: dict[str, Motion] = {}
        self._faults: dict[str, str] = {}
        self._first_schedule = math.inf
        self._models = self.create_publisher(String, "system_model", LATCHED)
        for topic in self._field.odometry_topics:
            callback = partial(self._on_odometry, topic)
            self.create_subscription(Odometry, topic, callback, ANY_PUBLISHER, **LEAN_SUBSCRIPTION)
        ScheduleListener(self, self._on_schedule)
        self._markers = self.create_publisher(MarkerArray, "field_markers", 1)
        self.create_subscription(String, "step_record", self._on_record, 1)
        self._idle = self.create_timer(1.5 * self._field.dt, lambda: self._publish(self._now()))
        self._publish(self._now())
        along_x, along_y = self._field.grid.shape
        self.get_logger().info(f"Modelling {along_x} x {along_y} points and {len(self._field.sensors)} sensors")

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_odometry(self, topic: str, message: Odometry) -> None:
        if motion := to_motion(message, self._now()):
            self._motions[topic] = motion

    def _on_schedule(self, schedule: Schedule) -> None:
        self._horizon = min(len(schedule.active), MAX_HORIZON)
        self._idle.reset()
        self._publish(schedule.stamp + schedule.period)
        now = self._now()
        self._first_schedule = min(self._first_schedule, now or math.inf)
        if now - self._first_schedule > self._lifetime:  # the robots may start along with the scheduler
            fresh = self._fresh(now)
            for topic in self._field.odometry_topics:
                self._report(topic, self._fault(topic, fresh.get(topic)))

    def _on_record(self, message: String) -> None:
        if not self._markers.get_subscription_count():
            return
        try:
            record = StepRecord.from_json(message.data)
            if len(record.estimate) != len(self._field.dynamics.A):
                raise InputError("it is of another model")
        except InputError as error:
            self.get_logger().warning(f"Cannot draw a step_record: {error}", throttle_duration_sec=10)
            return
        positions = self._field.positions(self._fresh(self._now()), np.array([record.stamp + self._field.dt / 2]))
        self._markers.publish(field_markers.draw(self._field, record, positions[0], self._frame_id))

    def _fresh(self, now: float) -> dict[str, Motion]:
        return {topic: motion for topic, motion in self._motions.items() if abs(now - motion.stamp) <= self._lifetime}

    def _publish(self, stamp: float) -> None:
        # The scheduler plans a step ahead, and may do so before the next model reaches it: hence the extra step.
        self._models.publish(String(data=self._field.model_text(self._fresh(self._now()), stamp, self._horizon + 1)))

    def _fault(self, topic: str, fresh: Motion | None) -> str:
        if fresh:
            return "" if self._field.grid.covers((fresh.x, fresh.y)) else "is off the grid; is it in the grid's frame?"
        if topic in self._motions:
            return f"has no stamp within {self._lifetime:g} s of now; has it stopped, or is its clock off?"
        return "has sent no usable odometry."

    def _report(self, topic: str, fault: str) -> None:
        if fault == self._faults.get(topic, ""):
            return
        self._faults[topic] = fault
        if fault:
            self.get_logger().warning(f"{self.resolve_topic_name(topic)} {fault} Its sensors count for nothing.")
        else:
            self.get_logger().info(f"{self.resolve_topic_name(topic)} is usable again")
