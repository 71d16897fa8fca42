"""The simulator node: plays a plant and its sensors, one step for each of the scheduler's."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Empty, Float64MultiArray, String

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.model import Model
from sensor_scheduler.robots.driven_world import DrivenWorld
from sensor_scheduler.robots.regulator import Regulator
from sensor_scheduler.robots.schedule import Schedule
from sensor_scheduler.robots.worlds import World, open_world
from sensor_scheduler.ros.parameters import Option, declare
from sensor_scheduler.ros.qos import ANY_PUBLISHER, LATCHED, RELIABLE
from sensor_scheduler.ros.robots.driver_topics import DriverTopics, numbers
from sensor_scheduler.ros.robots.odometry import to_odometry
from sensor_scheduler.ros.robots.schedules import ScheduleListener

OPTIONS = (
    Option("scenario_file", "", "A scenario or a model, whose plant and sensors are simulated.", read_only=True),
    Option("data_file", "", "A CSV recording of those sensors, to play in place of the plant.", read_only=True),
    Option("start", "", "The time in that recording to start from. Empty: its first.", read_only=True),
    Option("field_file", "", "In place of a scenario: a field, and robots that patrol it.", read_only=True),
    Option("seed", 0, "The seed of the simulated noise.", (0, 2**32), read_only=True),
    Option("close_loop", True, "Under an lqg objective, publish its regulator's `control_input`.", read_only=True),
)


class SimulatorNode(Node):
    """It steps when the scheduler does, so it cannot drift, and a seed gives the same run every time."""

    def __init__(self, node_name: str = "simulator", **kwargs: Any) -> None:
        super().__init__(node_name, **kwargs)
        settings = declare(self, OPTIONS)
        close_loop = settings.pop("close_loop")
        self._world = world = open_world(**settings)
        model = world.model
        self._regulator = Regulator(model, world.lqg) if close_loop and world.lqg and isinstance(model, Model) else None
        self._drivers = DriverTopics(self, world.sources)
        self._truth = self.create_publisher(Float64MultiArray, "ground_truth", RELIABLE)
        self._odometry = {topic: self.create_publisher(Odometry, topic, RELIABLE) for topic in world.odometry_topics}
        ScheduleListener(self, self._on_schedule)
        if isinstance(model, Model) and model.B is not None:
            self.create_subscription(Float64MultiArray, "control_input", self._on_control, ANY_PUBLISHER)
        if self._regulator:
            self._control = self.create_publisher(Float64MultiArray, "control_input", RELIABLE)
            self.create_subscription(String, "step_record", self._on_record, RELIABLE)
        self._ready = self.create_publisher(Empty, "~/ready", LATCHED)
        self._discovery = self.create_timer(0.05, self._say_when_ready, clock=Clock(clock_type=ClockType.STEADY_TIME))
        for text in world.notes:
            self.get_logger().info(text)
        self.get_logger().info(f"Playing {model.m} sensors, as {self.resolve_topic_name('schedule')} asks")

    def _say_when_ready(self) -> None:
        if self._drivers.have_subscribers() and self.count_publishers("schedule"):
            self._ready.publish(Empty())
            self._discovery.cancel()

    def _on_schedule(self, schedule: Schedule) -> None:
        if isinstance(world := self._world, DrivenWorld):
            state, outputs = world.play(schedule.step, schedule.period, schedule.active[0])
            self._drivers.send(schedule, outputs)
            self._truth.publish(numbers(state))
        else:
            self._publish_sample(world, schedule)
        if strangers := schedule.active[0].difference(world.model.names):
            doubt = f"The scheduler asks for {min(strangers)!r}, which is no sensor here; do the two share a model?"
            self.get_logger().warning(doubt, throttle_duration_sec=60)

    def _publish_sample(self, world: World, schedule: Schedule) -> None:
        if (sample := world.sample(schedule.step)) is None:
            self.get_logger().info("The recording has ended", once=True)
            return
        on = np.array([name in schedule.active[0] for name in world.model.names])
        self._drivers.measurements.publish(numbers(np.where(on[world.model.owner], sample.readings, np.nan)))
        if sample.state is not None:
            self._truth.publish(numbers(sample.state))
        for topic, motion in sample.motions.items():
            self._odometry[topic].publish(to_odometry(motion, schedule.stamp))

    def _on_control(self, message: Float64MultiArray) -> None:
        try:
            self._world.set_control(np.array(message.data))
        except InputError as error:
            self.get_logger().warning(f"Ignored: {error}", throttle_duration_sec=10)

    def _on_record(self, message: String) -> None:
        assert self._regulator
        try:
            record = StepRecord.from_json(message.data)
            self._control.publish(numbers(self._regulator.next_input(record.step, record.estimate)))
        except InputError as error:
            self.get_logger().warning(f"Ignored a step_record: {error}", throttle_duration_sec=10)
