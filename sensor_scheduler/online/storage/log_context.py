"""What a log says beside its step records, so that the report can draw it with no other file."""

from typing import Any

from sensor_scheduler.online.documents import Documents
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.budget import Budget, Energy
from sensor_scheduler.problem.model import Model


class LogContext:
    """Describes the documents on a log's first line, and again on each line where that description has changed."""

    def __init__(self) -> None:
        self._sources: tuple[object, ...] = (None, None, None)
        self._described: dict[str, Any] = {}

    def add_to(self, record: StepRecord, documents: Documents) -> None:
        """Add keys to a record's `extra`. Call it on every record, in order, before the record is written."""
        if record.model is None:
            return
        sources = record.model, documents.budget, documents.settings.objective
        if any(new is not old for new, old in zip(sources, self._sources, strict=True)):
            self._sources, described = sources, _describe(record.model, documents.budget or ())
            if described != self._described:
                self._described = described
                record.extra.update(described)


def _describe(model: Model, budget: Budget) -> dict[str, Any]:
    return {
        "sensors": model.names,
        "states": model.states or tuple(f"state {i}" for i in range(model.n)),
        "sensor_energy": model.energy.tolist(),
        "energy_limits": [
            {"energy": rule.energy, "window": rule.window, "sensors": group.tolist()}
            for rule in budget
            if isinstance(rule, Energy)
            for group in rule.groups(model.names)
        ],
    }
