"""A budget written back as a document."""

import json

from sensor_scheduler.problem.budget import Rule, parse_budget
from sensor_scheduler.ros.scheduler.budget_text import budget_text


def test_every_kind_of_rule_reads_back_as_itself():
    budget = parse_budget(
        [
            {"per_step": 0, "select": 2, "active": False, "min_on": 2, "max_off": 0, "sensors": ["007", "é*"]},
            {"energy": 0.1, "window": 3, "each": True},
            {"battery": 1e-3, "steps": 7, "id": "1", "topic": "a/b"},
            {"H": [[1, 0.5]], "b": [1]},
        ]
    )
    assert {type(rule) for rule in budget} == set(Rule.__subclasses__())
    assert parse_budget(json.loads(budget_text(budget))) == budget
