"""A budget back in the words of its document, for the log and the state file."""

import json
from dataclasses import fields
from typing import Any

from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.budget import Active, Battery, Budget, MaxOff, MinOn, PerStep, Rule, Select

_KEYS: dict[type, dict[str, str]] = {  # where they differ from the rules' fields
    PerStep: {"count": "per_step"},
    Select: {"count": "select"},
    Battery: {"charge": "battery"},
    Active: {"on": "active"},
    MinOn: {"steps": "min_on"},
    MaxOff: {"steps": "max_off"},
}
_MOST_RULES = 10
_LONGEST_RULE = 200  # characters


def budget_text(budget: Budget) -> str:
    """Return JSON that parses to an equal budget."""
    return json.dumps([_entry(rule) for rule in budget])


def describe_change(old: Budget | None, new: Budget) -> str:
    """Say what is now in force, and which rules went."""
    kept = set(new)
    gone = [rule for rule in old or () if rule not in kept]
    return (_describe(new) or "no limits") + (f". No longer in force: {_describe(gone)}" if gone else "")


def _entry(rule: Rule) -> dict[str, Any]:
    keys = _KEYS.get(type(rule), {})
    given = (field.name for field in fields(rule) if field.compare and getattr(rule, field.name) != field.default)
    return {keys.get(name, name): getattr(rule, name) for name in given}


def _describe(rules: Budget | list[Rule]) -> str:
    texts = (json.dumps(_entry(rule), ensure_ascii=False).replace('"', "") for rule in rules)
    return listing((text if len(text) <= _LONGEST_RULE else f"{text[:_LONGEST_RULE]}…" for text in texts), _MOST_RULES)
