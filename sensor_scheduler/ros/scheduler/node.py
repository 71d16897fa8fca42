"""The scheduler node: documents, parameters and readings go into the loop, and masks and estimates come out."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.ros.scheduler import diagnostics, options
from sensor_scheduler.ros.scheduler.configuration import Configuration
from sensor_scheduler.ros.scheduler.files import Files
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import PolledSubscriptions
from sensor_scheduler.ros.scheduler.inputs.sensor_topics import SensorTopics
from sensor_scheduler.ros.scheduler.outputs.corrections import Corrections
from sensor_scheduler.ros.scheduler.outputs.masks import StepPublishers
from sensor_scheduler.ros.scheduler.outputs.poses import PosePublishers
from sensor_scheduler.ros.scheduler.tf.mounts import Mounts
from sensor_scheduler.ros.scheduler.tf.tree import Frames, RobotFrames, TfTree, load_tf2
from sensor_scheduler.ros.scheduler.timing.arrivals import Arrivals
from sensor_scheduler.ros.scheduler.timing.callback_groups import LockedGroup
from sensor_scheduler.ros.scheduler.timing.step_timer import LONGEST_SLEEP, StepTimer
from sensor_scheduler.ros.scheduler.timing.timeline import Tick

_NOTABLE_CLOCK_STEP = 0.1  # seconds
_FEW_READINGS = 30  # in a step
_FIRST_SAVE = 0.3  # the most seconds that the first mask waits for the state file
_INSTANT = 1e-4  # seconds


class SchedulerNode(Node):
    """Ticks and jobs run on the step timer's thread, under the lock that the executor's callbacks hold too."""

    def __init__(self, node_name: str = "sensor_scheduler", **kwargs: Any) -> None:
        self._group = LockedGroup()
        super().__init__(node_name, **kwargs)
        self._closing = ExitStack()
        self._loop = self._closing.enter_context(Loop(background=True))
        self._diagnostics = diagnostics.Diagnostics(self)
        self._arrivals = self._closing.enter_context(closing(Arrivals(self)))
        self._timer = StepTimer(self, self._group.lock, self._on_tick, self._on_poll)
        self._jobs = self._timer.jobs
        self._polled = PolledSubscriptions(self, self._diagnostics)
        self._frames, self._tf = RobotFrames(), TfTree(self)
        self._mounts = Mounts(self._loop, self._tf, self._frames, self._diagnostics)
        self._corrections = Corrections(self._tf, self._frames, self._diagnostics)
        self._sensor_topics = SensorTopics(
            self, self._loop, self._polled, self._frames, self._mounts, self._diagnostics
        )
        self._outputs = StepPublishers(self, self._diagnostics)
        self._poses = PosePublishers(self, self._frames, self._diagnostics)
        self._step: int | None = None
        self._messages = 0  # received by the last tick
        try:
            self._start_up()
        except BaseException:
            self.destroy_node()
            raise
        self._timer.start()

    @property
    def default_callback_group(self) -> CallbackGroup:
        """The group of every callback that names no other, rclpy's own included."""
        return self._group

    def destroy_node(self) -> None:
        """Cancel the solver, and finish writing the files."""
        self._timer.close()
        self._closing.close()
        super().destroy_node()

    def _start_up(self) -> None:
        self._configuration = Configuration(self, self._loop.documents, self._diagnostics, self._jobs, self._on_change)
        self._closing.callback(self._configuration.close)
        values = self._configuration.values | {"use_sim_time": self.get_parameter("use_sim_time").value}
        self._files = Files(
            values["state_file"], values["log_file"], self.get_fully_qualified_name(), self._diagnostics
        )
        self._closing.callback(self._files.close)
        self._saved = self._files.load()
        self._configuration.resume_budget(self._saved)
        self._on_change()
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_timer(diagnostics.PERIOD, self._start_report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info("Settings: " + ", ".join(f"{key}={value!r:.200}" for key, value in values.items()))

    def _on_change(self) -> None:
        documents, values = self._loop.documents, self._configuration.values
        self._diagnostics.warn("rate", options.rate_warning(values["rate"], documents.model))
        self._frames.chosen = Frames(values["odom_frame"], values["base_frame"])
        if values["publish_tf"]:
            load_tf2()
        else:
            self._corrections.reset()
        if self._step is not None:
            self._timer.set_period(documents.settings.period)
            self._loop.plan_ahead(self._timer.seconds_left())
        self._jobs.start("topics", self._follow_documents(), stretch=0)

    def _follow_documents(self) -> Iterator[None]:
        documents = self._loop.documents
        model, budget = documents.model, documents.budget
        yield from self._outputs.follow(model)
        yield from self._mounts.follow(model)
        yield from self._sensor_topics.follow(model, budget)
        yield from self._poses.follow(model, self._configuration.bodies)
        if documents.ready:  # the first step waits for its topics, and later ones do not
            self._timer.set_period(documents.settings.period)

    def _on_tick(self, tick: Tick) -> None:
        loop = self._loop
        self._polled.poll(self._arrivals.until(tick.stamp - _INSTANT))  # before the mask, and so before its answers
        if self._step is None or tick.restart:  # the readings are of no step to come, but a battery's report counts
            self._polled.flush(math.inf)
        if tick.restart:
            self._reset()
            self._tf.clear()
        elif self._saved:
            self._resume(tick.stamp)
        loop.skip(tick.missed)
        decision = loop.begin_step(tick.stamp)
        if self._step is None:  # with no file yet, a crash would forget this mask
            self._save(wait=_FIRST_SAVE)
        self._outputs.publish_decision(decision)

        self._polled.flush(decision.period / 2)
        if loop.open_steps > 1:
            self._publish(loop.end_step())
        self._save()
        loop.plan_ahead(self._timer.seconds_left())
        self._follow_tf()
        self._set_poll_period(decision.period)
        self._note(tick)
        if self._step is None:
            sizes = f"{decision.model.m} sensors of {decision.model.n} states"
            self.get_logger().info(f"Scheduling {sizes} every {decision.period:g} s, from step {decision.step}")
        self._step = decision.step

    def _publish(self, record: StepRecord) -> None:
        self._outputs.publish_record(record)
        self._files.log(record, self._loop.documents)
        if "poses" not in self._jobs and self._poses.wanted:
            self._jobs.start("poses", self._poses.publish(record, self._configuration.values["frame_id"]))
        if self._configuration.values["publish_tf"]:
            self._corrections.note(record, self._poses.bodies_in(record))

    def _follow_tf(self) -> None:
        values = self._configuration.values
        if "mounts" not in self._jobs and self._mounts.missing:
            self._jobs.start("mounts", self._mounts.look_up())
        if "corrections" not in self._jobs and values["publish_tf"]:
            self._jobs.start("corrections", self._corrections.broadcast(self._arrivals.now(), values["frame_id"]))

    def _save(self, wait: float = 0.0) -> None:
        if self._files.keeps_state:
            self._files.save(self._configuration.with_budget(self._loop.snapshot()), wait=wait)

    def _on_poll(self) -> None:
        """Read most of a busy step's readings before its end, so that few stand between its tick and the mask."""
        self._polled.poll(self._arrivals.until(self._arrivals.now()))
        self._jobs.start("readings", self._polled.deliver())
        self._follow_tf()

    def _set_poll_period(self, period: float) -> None:
        """Waking costs more than a few readings do, so a quiet step is interrupted only if it is long."""
        before, self._messages = self._messages, self._polled.messages_received
        busy = self._messages - before > _FEW_READINGS
        self._timer.poll_period = min(max(0.7 * period, 0.03), LONGEST_SLEEP) if busy else LONGEST_SLEEP

    def _resume(self, stamp: float) -> None:
        saved, self._saved = self._saved, None
        if saved and saved.stamp > stamp and self.get_parameter("use_sim_time").value:
            self._diagnostics.event("saved state", "the state file is from a later simulated time, so it is not used")
            self._configuration.undo_resume()
        elif saved:
            self._loop.restore(saved)

    def _note(self, tick: Tick) -> None:
        if tick.restart:
            self._diagnostics.event("reset", "time went back, so the estimate and the ledger start again at step 0")
        if abs(tick.clock_step) > _NOTABLE_CLOCK_STEP:
            change = f"{abs(tick.clock_step):,.1f} s {'forward' if tick.clock_step > 0 else 'back'}"
            self._diagnostics.event("clock step", f"the system clock was set {change}; steps keep their pace")
            self._corrections.reset()
        if tick.missed:
            cause = "the node was held up, `rate` is too high, or /clock is too coarse"
            self._diagnostics.event("missed", f"steps were missed: {cause}")

    def _reset(self) -> None:
        self._loop.reset()
        self._corrections.reset()
        self._saved = None

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset()
        response.success, response.message = True, "the estimate and the ledger start again at step 0"
        self.get_logger().info(f"Reset: {response.message}")
        return response

    def _start_report(self) -> None:
        if "report" not in self._jobs:
            self._jobs.start("report", self._report())

    def _report(self) -> Iterator[None]:
        graph = dict(self.get_topic_names_and_types())
        self._sensor_topics.check_types(graph)
        yield from self._outputs.enables.open_wanted(graph)
        yield from self._poses.estimates.open_wanted(graph)
        yield from self._mounts.look_up()
        waiting = self._configuration.waiting_for()
        self._diagnostics.warn("waiting", f"no steps: waiting for {waiting}" if waiting else None)
        self._diagnostics.warn("clock", self._timer.trouble())
        self._files.report()
        values = {"step": -1 if self._step is None else self._step, "rate": 1 / self._loop.documents.settings.period}
        values["bytes received"] = self._polled.bytes_received
        yield from self._diagnostics.publish(self._loop.status(), **values)
