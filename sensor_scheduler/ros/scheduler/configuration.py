"""The scenario, the parameters and the document topics, put in force in the order in which they come."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.node import Node

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.documents import Documents
from sensor_scheduler.online.storage.state_file import Snapshot
from sensor_scheduler.problem.budget import Budget, parse_budget
from sensor_scheduler.problem.documents import errors_from, parse_text
from sensor_scheduler.problem.objective import Default, parse_objective
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON, read_scenario
from sensor_scheduler.problem.system import System, parse_system
from sensor_scheduler.ros import parameters
from sensor_scheduler.ros.scheduler import options
from sensor_scheduler.ros.scheduler.budget_text import budget_text, describe_change
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.document_topic import DocumentTopic
from sensor_scheduler.ros.scheduler.inputs.sensor_topics import check_batteries, check_sources
from sensor_scheduler.ros.scheduler.outputs.bodies import Choice, parse_bodies
from sensor_scheduler.ros.scheduler.tf.mounts import framed_devices
from sensor_scheduler.ros.scheduler.tf.tree import load_tf2
from sensor_scheduler.ros.scheduler.timing.sliced_jobs import SlicedJobs


class Configuration:
    """Keeps the loop's documents, and calls `on_change` after each change. A bad start is an InputError."""

    def __init__(
        self,
        node: Node,
        documents: Documents,
        diagnostics: Diagnostics,
        jobs: SlicedJobs,
        on_change: Callable[[], None],
    ) -> None:
        self._log, self._documents, self._diagnostics = node.get_logger(), documents, diagnostics
        self._topics: dict[str, DocumentTopic] = {}
        self._on_change: Callable[[], None] = lambda: None
        self._budget_text = ""
        self._resumed: Budget | None = None
        self.bodies: Choice | None = None
        self.values = parameters.declare(node, options.START_UP)
        path = os.path.expanduser(self.values["scenario_file"])
        if not path and not self.values["document_topics"]:
            raise InputError("with document_topics off, the model can only come from scenario_file, which is not set")
        scenario = read_scenario(path) if path else None
        live = options.live_options(scenario.horizon if scenario else DEFAULT_HORIZON)
        self.values |= parameters.declare(node, live)
        self._default_objective = scenario.objective if scenario else Default()
        if scenario:
            with errors_from(path):
                check_sources(scenario.model)
                documents.set_model(scenario.model)
                if not self.values["budget"].strip():
                    check_batteries(scenario.budget)
                    documents.set_budget(scenario.budget)
        self._prepare(self.values, quiet=True)()
        self._start_budget = documents.budget
        self._budget_text = "" if documents.budget is None else budget_text(documents.budget)
        self._start_digest = hashlib.sha256(self._budget_text.encode()).hexdigest()
        parameters.follow(node, live, self._prepare)
        if self.values["document_topics"]:
            listen = partial(DocumentTopic, node, diagnostics=diagnostics, jobs=jobs)
            self._topics["model"] = listen("system_model", parse=_read_model, apply=self._set_model)
            self._topics["budget"] = listen("budget", parse=_read_budget, apply=self._on_budget)
        self._on_change = on_change

    def close(self) -> None:
        """Stop reading documents."""
        for topic in self._topics.values():
            topic.close()

    def waiting_for(self) -> str:
        """Say which documents are missing, if any."""
        missing = (kind for kind in self._topics if getattr(self._documents, kind) is None)
        return " and ".join(f"a {kind} on {self._topics[kind].name}" for kind in missing)

    def with_budget(self, snapshot: Snapshot | None) -> Snapshot | None:
        """Add what `resume_budget` needs."""
        return snapshot and replace(snapshot, budget=self._budget_text, start_budget=self._start_digest)

    def resume_budget(self, saved: Snapshot | None) -> None:
        """Go on under the last run's budget, unless the one to start with has been edited since."""
        if saved and saved.budget not in (None, self._budget_text) and saved.start_budget == self._start_digest:
            try:
                budget = _read_budget(saved.budget or "", "the state file")
                self._set_budget(budget, "the state file")
            except InputError as error:
                self._diagnostics.event("saved budget", f"refused {error}")
            else:
                self._resumed = self._documents.budget
                self._on_change()

    def undo_resume(self) -> None:
        """Return to the budget that the node started with, where the state file turns out not to apply."""
        if self._resumed is self._documents.budget and self._start_budget is not None:
            self._set_budget(self._start_budget, "start-up")
            self._on_change()

    def _prepare(self, changes: dict[str, Any], *, quiet: bool = False) -> Callable[[], None]:
        """Check some parameter values, and return the function that applies them."""
        given, documents = self.values | changes, self._documents
        settings = options.with_parameters(documents.settings, given, documents.model)
        if "objective" in changes:
            settings = replace(
                settings, objective=_read(changes, "objective", parse_objective) or self._default_objective
            )
        documents.check_settings(settings)
        if (budget := _read(changes, "budget", parse_budget)) is not None:
            documents.check_budget(budget)
            check_batteries(budget)
        bodies = parse_bodies(given["bodies"])

        def apply() -> None:
            self.values, self.bodies = given, bodies
            documents.configure(settings)
            if budget is not None:
                self._set_budget(budget, None if quiet else "the parameter")
                if topic := self._topics.get("budget"):
                    topic.superseded()
            self._on_change()

        return apply

    def _set_model(self, model: System) -> None:
        settings = options.with_parameters(self._documents.settings, self.values, model)
        self._documents.set_model(model)
        self._documents.configure(settings)
        self._on_change()

    def _on_budget(self, budget: Budget) -> None:
        self._set_budget(budget, self._topics["budget"].name)
        self._on_change()

    def _set_budget(self, budget: Budget, origin: str | None) -> None:
        old = self._documents.budget
        self._documents.set_budget(budget)
        self._budget_text, self._resumed = budget_text(budget), None
        if origin and budget != old:
            self._log.info(f"Budget, from {origin}: {describe_change(old, budget)}")


def _read_model(text: str, source: str) -> System:
    document = parse_text(text, source, interruptible=True)
    with errors_from(source):
        check_sources(model := parse_system(document))
    if framed_devices(model):
        load_tf2()  # here, where it holds up no step
    return model


def _read_budget(text: str, source: str) -> Budget:
    document = parse_text(text, source, interruptible=True)
    with errors_from(source):
        check_batteries(budget := parse_budget(document))
    return budget


def _read(given: dict[str, Any], name: str, schema: Callable[[Any], Any]) -> Any:
    """Return the document in a parameter, or None where that is empty or not given."""
    if not given.get(name, "").strip():
        return None
    document = parameters.read_document(given[name], name)
    with errors_from(f"parameter {name}"):
        return schema(document)
