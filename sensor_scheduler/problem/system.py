"""A model document of either kind: matrices, or a team of robots."""

from collections.abc import Mapping
from typing import Any

from sensor_scheduler.problem.blocks import BlockModel, split
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.robots.document import parse_team
from sensor_scheduler.problem.robots.linearisation import linearise
from sensor_scheduler.problem.robots.team import Team

System = Model | Team


def parse_system(document: Any, where: str = "model") -> System:
    """Read a model document."""
    is_team = isinstance(document, Mapping) and "A" not in document and not {"robots", "landmarks"}.isdisjoint(document)
    return parse_team(document, where) if is_team else parse_model(document, where)


def at_start(system: System, steps: int) -> BlockModel:
    """Return the linear model of the first steps. Robots are linearised from `start`, with their odometry at rest."""
    return split(system) if isinstance(system, Model) else linearise(system, system.x0, system.P0, steps)
