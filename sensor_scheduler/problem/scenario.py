"""A scenario document: a model, a budget, an objective and a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON
from sensor_scheduler.problem import values
from sensor_scheduler.problem.budget import Budget, parse_budget, require_matches
from sensor_scheduler.problem.documents import errors_from, read_document
from sensor_scheduler.problem.objective import Default, LeastEnergy, Objective, parse_objective
from sensor_scheduler.problem.system import System, parse_system

DEFAULT_HORIZON = 3

_KEYS = ("model", "budget", "objective", "horizon", "format")


@dataclass(frozen=True)
class Scenario:
    """Everything that a scenario document says."""

    model: System
    budget: Budget
    objective: Objective
    horizon: int


def parse_scenario(document: Any, folder: Path) -> Scenario:
    """Read a scenario document. A model given as a path is looked for in `folder`."""
    given = values.mapping(document, "scenario", _KEYS, required=("model",))
    horizon = values.integer(given.get("horizon", DEFAULT_HORIZON), "horizon", 1, MAX_HORIZON)
    inline = not isinstance(given["model"], (str, Path))
    model = parse_system(given["model"]) if inline else read_model(folder / given["model"])
    objective = parse_objective(given["objective"]) if "objective" in given else Default()
    if "budget" not in given and not isinstance(objective, LeastEnergy):
        raise InputError("scenario.budget is missing")
    budget = parse_budget(given.get("budget", []))
    require_matches(budget, model.names)
    return Scenario(model, budget, objective, horizon)


def read_scenario(path: str | Path) -> Scenario:
    """Read a scenario file."""
    document = read_document(path)
    with errors_from(path):
        return parse_scenario(document, Path(path).parent)


def read_model(path: str | Path) -> System:
    """Read a model file, or the inline model of a scenario file."""
    document = read_document(path)
    with errors_from(path):
        if isinstance(document, Mapping) and isinstance(document.get("model"), Mapping):
            return parse_scenario(document, Path(path).parent).model
        return parse_system(document)
