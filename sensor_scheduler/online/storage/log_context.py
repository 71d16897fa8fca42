"""What a log says beside its step records, so that the report can draw it with no other file."""

from contextlib import suppress
from typing import Any

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.documents import Documents
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.accuracy import positions
from sensor_scheduler.problem.budget import Battery, Energy, PerStep, Rule
from sensor_scheduler.problem.objective import LeastEnergy
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System


class LogContext:
    """Describes the documents on a log's first line, and again on each line where that description has changed."""

    def __init__(self) -> None:
        self._sources: tuple[object, ...] = (None, None, None)
        self._described: dict[str, Any] = {}
        self._positions = np.empty((0, 2), np.intp)

    def add_to(self, record: StepRecord, documents: Documents) -> None:
        """Add keys to a record's `extra`. Call it on every record, in order, before the record is written."""
        if record.model is None:
            return
        sources = record.model, documents.budget, documents.settings.objective
        if any(new is not old for new, old in zip(sources, self._sources, strict=True)):
            self._sources, described = sources, _describe(record.model, documents)
            if described != self._described:
                self._described = described
                self._positions = np.array([*planar_states(described["states"]).values()], np.intp).reshape(-1, 2)
                record.extra.update(described)
        if len(self._positions) and record.covariance is not None:
            record.extra["xy_covariance"] = record.covariance.take(self._positions)[:, 0, 1]


def planar_states(states: tuple[str, ...]) -> dict[str, list[int]]:
    """Return the places of x and y for each robot that has both. A line's `xy_covariance` and `truth` follow it."""
    axes = {robot or "robot": {states[i][-1]: i for i in own} for robot, own in positions(states).items()}
    return {robot: [own["x"], own["y"]] for robot, own in axes.items() if own.keys() >= {"x", "y"}}


def _describe(model: System, documents: Documents) -> dict[str, Any]:
    budget, objective = documents.budget or (), documents.settings.objective

    def groups(rule: Rule) -> list[list[int]]:
        return [group.tolist() for group in rule.groups(model.names)]

    described: dict[str, Any] = {
        "sensors": model.names,
        "states": model.states or tuple(f"state {i}" for i in range(model.n)),
        "sensor_energy": model.energy.tolist(),
        "windows": [
            {"energy": rule.energy, "window": rule.window, "groups": groups(rule)}
            for rule in budget
            if isinstance(rule, Energy)
        ],
        "slots": [{"per_step": rule.count, "groups": groups(rule)} for rule in budget if isinstance(rule, PerStep)],
        "batteries": [{"battery": rule.charge, "steps": rule.steps} for rule in budget if isinstance(rule, Battery)],
    }
    if isinstance(model, Team):
        described["landmarks"] = dict(model.landmarks)
    if isinstance(objective, LeastEnergy):
        with suppress(InputError):  # it does not fit this model, which diagnostics say
            described["keep"] = [
                {"name": limit.subject, "within": limit.entry.within, "states": limit.states}
                for limit in objective.limits(model)
            ]
    return described
