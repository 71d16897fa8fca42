"""The scheduler node: documents, parameters and readings go into the loop, and masks and estimates come out."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import Budget, parse_budget
from sensor_scheduler.problem.documents import errors_from, parse_text
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.objective import Objective, Total, parse_objective
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON, read_scenario
from sensor_scheduler.ros import parameters
from sensor_scheduler.ros.scheduler import diagnostics, options
from sensor_scheduler.ros.scheduler.files import Files
from sensor_scheduler.ros.scheduler.inputs.document_topic import DocumentTopic
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import Mailbox
from sensor_scheduler.ros.scheduler.inputs.sensor_topics import Inputs, check_batteries, check_sources
from sensor_scheduler.ros.scheduler.outputs.bodies import Choice, parse_bodies
from sensor_scheduler.ros.scheduler.outputs.masks import Outputs
from sensor_scheduler.ros.scheduler.outputs.poses import Poses
from sensor_scheduler.ros.scheduler.timing.callback_groups import Turns
from sensor_scheduler.ros.scheduler.timing.sliced_jobs import Chores
from sensor_scheduler.ros.scheduler.timing.step_timer import LONGEST_SLEEP, Metronome
from sensor_scheduler.ros.scheduler.timing.timeline import Tick

_NOTABLE_CLOCK_STEP = 0.1  # seconds
_FEW_READINGS = 30  # in a step
_FIRST_SAVE = 0.3  # the most seconds that the first mask waits for the state file
_INSTANT = 1e-4  # seconds


class SchedulerNode(Node):
    """Ticks run on a thread of their own, and take turns with the executor's callbacks."""

    def __init__(self, node_name: str = "sensor_scheduler", **kwargs: Any) -> None:
        self._turns = Turns(threading.Lock())
        super().__init__(node_name, **kwargs)
        self._closing = ExitStack()
        self._loop = self._closing.enter_context(Loop(background=True))
        self._diagnostics = diagnostics.Diagnostics(self)
        self._chores = Chores(self)
        self._metronome = Metronome(self, self._turns, self._on_tick, self._collect)
        self._mailbox = Mailbox(self, self._diagnostics)
        self._inputs = Inputs(self._loop, self._mailbox, self._diagnostics)
        self._outputs = Outputs(self, self._diagnostics)
        self._poses = Poses(self, self._diagnostics)
        self._bodies: Choice | None = None
        self._default_objective: Objective = Total()
        self._document_topics: dict[str, DocumentTopic] = {}
        self._step: int | None = None
        self._messages = 0  # received by the last tick
        try:
            self._start_up()
        except BaseException:
            self.destroy_node()
            raise
        self._metronome.start()

    @property
    def default_callback_group(self) -> CallbackGroup:
        """The group of every callback that names no other, rclpy's own included."""
        return self._turns

    def destroy_node(self) -> None:
        """Cancel the solver, and finish writing the files."""
        self._metronome.close()
        self._closing.close()
        super().destroy_node()

    def _start_up(self) -> None:
        self._values = parameters.declare(self, options.START_UP)
        path = os.path.expanduser(self._values["scenario_file"])
        scenario = read_scenario(path) if path else None
        live = options.live_options(scenario.horizon if scenario else DEFAULT_HORIZON)
        self._values |= parameters.declare(self, live)
        if scenario:
            self._default_objective = scenario.objective
            with errors_from(path):
                check_sources(scenario.model)
                self._loop.documents.set_model(scenario.model)
                if not self._values["budget"].strip():
                    check_batteries(scenario.budget)
                    self._loop.documents.set_budget(scenario.budget)
        self._prepare(self._values)()
        parameters.follow(self, live, self._prepare)
        if self._values["document_topics"]:
            self._listen("model", "system_model", schema=parse_model, check=check_sources, apply=self._set_model)
            self._listen("budget", "budget", schema=parse_budget, check=check_batteries, apply=self._set_budget)
        elif not scenario:
            raise InputError("with document_topics off, the model can only come from scenario_file, which is not set")

        name = self.get_fully_qualified_name()
        self._files = Files(self._values["state_file"], self._values["log_file"], name, self._diagnostics)
        self._closing.callback(self._files.close)
        self._saved = self._files.load()
        self.create_service(Trigger, "~/reset", self._on_reset)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(diagnostics.PERIOD, self._report, callback_group=self._metronome.slack, clock=steady)
        shown = self._values | {"use_sim_time": self.get_parameter("use_sim_time").value}
        self.get_logger().info("Settings: " + ", ".join(f"{key}={value!r:.200}" for key, value in shown.items()))

    def _listen(self, kind: str, topic: str, **handlers: Any) -> None:
        self._document_topics[kind] = DocumentTopic(self, topic, self._diagnostics, self._metronome.slack, **handlers)
        self._closing.callback(self._document_topics[kind].close)

    def _prepare(self, changes: dict[str, Any]) -> Callable[[], None]:
        """Check some parameter values, and return the function that applies them."""
        given, loop = self._values | changes, self._loop
        settings: Settings = options.with_parameters(loop.documents.settings, given, loop.documents.model)
        if "objective" in changes:
            settings = replace(
                settings, objective=_read(changes, "objective", parse_objective, self._default_objective)
            )
        loop.documents.check_settings(settings)
        if (budget := _read(changes, "budget", parse_budget, None)) is not None:
            loop.documents.check_budget(budget)
            check_batteries(budget)
        bodies = parse_bodies(given["bodies"])

        def apply() -> None:
            self._values, self._bodies = given, bodies
            loop.documents.configure(settings)
            if budget is not None:
                loop.documents.set_budget(budget)
                if topic := self._document_topics.get("budget"):
                    topic.superseded()
            self._on_change()

        return apply

    def _set_model(self, model: Model) -> None:
        settings = options.with_parameters(self._loop.documents.settings, self._values, model)
        self._loop.documents.set_model(model)
        self._loop.documents.configure(settings)
        self._on_change()

    def _set_budget(self, budget: Budget) -> None:
        self._loop.documents.set_budget(budget)
        self._on_change()

    def _on_change(self) -> None:
        self._diagnostics.warn("rate", options.rate_warning(self._values["rate"], self._loop.documents.model))
        if self._step is not None:
            self._metronome.set_period(self._loop.documents.settings.period)
            self._loop.plan_ahead(self._metronome.seconds_left())
        self._chores.start("topics", self._follow_documents())

    def _follow_documents(self) -> Iterator[None]:
        model, budget = self._loop.documents.model, self._loop.documents.budget
        yield from self._outputs.follow(model)
        yield from self._inputs.follow(model, budget)
        yield from self._poses.follow(model, self._bodies)
        if self._loop.documents.ready:  # the first step waits for its topics, and later ones do not
            self._metronome.set_period(self._loop.documents.settings.period)

    def _on_tick(self, tick: Tick) -> None:
        loop = self._loop
        self._mailbox.collect(tick.stamp - _INSTANT)  # ahead of the mask, whose answers are the next step's
        if self._step is None or tick.restart:  # the readings are of no step to come, but a battery's report counts
            self._mailbox.flush(math.inf)
        if tick.restart:
            loop.reset()
        elif self._saved:
            self._resume(tick.stamp)
        loop.skip(tick.missed)
        decision = loop.begin_step(tick.stamp)
        if self._step is None and self._files.keeps_state:  # with no file yet, a crash would forget this mask
            self._files.save(loop.snapshot(), wait=_FIRST_SAVE)
        self._outputs.publish_decision(decision)

        self._inputs.masks.note(decision)
        self._mailbox.flush(decision.period / 2)
        if loop.open_steps > 1:
            record = loop.end_step()
            self._outputs.publish_record(record)
            self._files.log(record)
            if "poses" not in self._chores and self._poses.wanted:
                self._chores.start("poses", self._poses.publish(record, self._values["frame_id"]))
        if self._files.keeps_state:
            self._files.save(loop.snapshot())
        loop.plan_ahead(self._metronome.seconds_left())
        self._time_collection(decision.period)
        self._note(tick)
        if self._step is None:
            sizes = f"{decision.model.m} sensors of {decision.model.n} states"
            self.get_logger().info(f"Scheduling {sizes} every {decision.period:g} s, from step {decision.step}")
        self._step = decision.step

    def _collect(self) -> None:
        """Read most of a busy step's readings before its end, so that few stand between its tick and the mask."""
        if "readings" not in self._chores:
            self._mailbox.collect(self.get_clock().now().nanoseconds / 1e9)
            self._chores.start_now("readings", self._mailbox.deliver())

    def _time_collection(self, period: float) -> None:
        """Waking costs more than a few readings do, so a quiet step is interrupted only if it is long."""
        before, self._messages = self._messages, self._mailbox.messages_received
        busy = self._messages - before > _FEW_READINGS
        self._metronome.lull = min(max(0.7 * period, 0.03), LONGEST_SLEEP) if busy else LONGEST_SLEEP

    def _resume(self, stamp: float) -> None:
        saved, self._saved = self._saved, None
        if saved and saved.stamp > stamp and self.get_parameter("use_sim_time").value:
            self._diagnostics.event("saved state", "the state file is from a later simulated time, so it is not used")
        elif saved:
            self._loop.restore(saved)

    def _note(self, tick: Tick) -> None:
        if tick.restart:
            self._diagnostics.event("reset", "time went back, so the estimate and the ledger start again at step 0")
        if abs(tick.clock_step) > _NOTABLE_CLOCK_STEP:
            change = f"{abs(tick.clock_step):,.1f} s {'forward' if tick.clock_step > 0 else 'back'}"
            self._diagnostics.event("clock step", f"the system clock was set {change}; steps keep their pace")
        if tick.missed:
            cause = "the node was held up, `rate` is too high, or /clock is too coarse"
            self._diagnostics.event("missed", f"steps were missed: {cause}")

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._loop.reset()
        self._saved = None
        response.success, response.message = True, "the estimate and the ledger start again at step 0"
        self.get_logger().info(f"Reset: {response.message}")
        return response

    def _report(self) -> None:
        loop = self._loop
        wanted = [
            kind
            for kind, document in (("model", loop.documents.model), ("budget", loop.documents.budget))
            if document is None
        ]
        waiting = " and ".join(f"a {kind} on {self._document_topics[kind].name}" for kind in wanted)
        self._diagnostics.warn("waiting", f"no steps: waiting for {waiting}" if wanted else None)
        self._diagnostics.warn("clock", self._metronome.trouble())
        self._files.report()
        if "diagnostics" not in self._chores:
            values = {"step": -1 if self._step is None else self._step, "rate": 1 / loop.documents.settings.period}
            values["bytes received"] = self._mailbox.bytes_received
            self._chores.start_now("diagnostics", self._diagnostics.publish(loop.status(), **values))


def _read(given: dict[str, Any], name: str, schema: Callable[[Any], Any], default: Any) -> Any:
    """Return the document in a text parameter, or the default where that is empty or not given."""
    if not given.get(name, "").strip():
        return default
    document = parse_text(given[name], f"parameter {name}")
    with errors_from(f"parameter {name}"):
        return schema(document)
