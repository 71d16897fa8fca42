"""What the command line and its parameter files ask of a node. ROS drops in silence whatever does not fit."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import yaml
from rclpy.node import Node

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import read_document


def take_document(node: Node, name: str) -> str | None:
    """Return as text a document that was given as a mapping, which ROS has flattened to `budget.per_step` and so on."""
    overrides = node._parameter_overrides
    keys = [key for key in overrides if key.startswith(f"{name}.")]
    if not keys or (name in overrides and overrides[name].value != ""):
        return None
    document: Any = {}
    for key in keys:
        *parents, leaf = key.split(".")[1:]
        place = document
        for parent in parents:
            place = place.setdefault(parent, {})
            if not isinstance(place, dict):
                raise InputError(f"parameter {key}: {parent} has a value already")
        place[leaf] = overrides.pop(key).value
    # ROS merges the mappings of a list into one, so only the file itself still has them apart.
    written = [section[name] for path in _values_of("--params-file") for section in _of(node, path) if name in section]
    if any(map(_has_listed_mappings, written)):
        if any(rule.startswith(f"{name}.") for rule in _values_of("-p", "--param")):
            raise InputError(f"parameter {name} has a list in its file, so override it whole and not by one key")
        document = written[-1]
    return str(yaml.safe_dump(document, default_flow_style=True, allow_unicode=True, width=math.inf)).strip()


def warn_unused(nodes: Sequence[Node]) -> None:
    """Log each override and each parameter file that sets nothing on any of a process's nodes."""
    log, names = nodes[0].get_logger(), ", ".join(node.get_fully_qualified_name() for node in nodes)
    declared = {name for node in nodes for name in node.get_parameters_by_prefix("")}
    for name in sorted({name for node in nodes for name in node._parameter_overrides} - declared):
        hint = "it is given as text too" if name.split(".")[0] in declared else values.suggestion(name, declared)
        log.warning(f"The parameter {name} sets nothing: {hint}")
    for path in _values_of("--params-file"):
        sections = list(_sections(path))
        if sections and not any(_matches(pattern, node) for pattern, _ in sections for node in nodes):
            others = ", ".join(pattern for pattern, _ in sections)
            log.warning(
                f"The parameter file {path} sets nothing: it is for {others}, not {names}; `/**` suits any node"
            )
    for rule in _values_of("-p", "--param"):
        owner, colon, _ = rule.partition(":=")[0].partition(":")
        if colon and not any(_matches(f"/{owner.lstrip('/')}", node) for node in nodes):
            log.warning(f"The override {rule} sets nothing: it is for {owner}, not {names}")


def _values_of(*flags: str) -> list[str]:
    return [value for flag, value in pairwise(sys.argv) if flag in flags]


def _of(node: Node, path: str) -> list[dict[str, Any]]:
    return [section for pattern, section in _sections(path) if _matches(pattern, node)]


def _sections(path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each pattern of node names in a parameter file, and its parameters."""

    def below(pattern: str, document: Any) -> Iterator[tuple[str, dict[str, Any]]]:
        for key, value in document.items() if isinstance(document, dict) else ():
            if key != "ros__parameters":
                yield from below(f"{pattern}/{key.strip('/')}", value)
            elif isinstance(value, dict):
                yield pattern, value

    with suppress(InputError):  # ROS has taken it, so it is only beyond our own reader
        yield from below("", read_document(path))


def _matches(pattern: str, node: Node) -> bool:
    expression = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return bool(re.fullmatch(expression, node.get_fully_qualified_name()))


def _has_listed_mappings(document: Any) -> bool:
    if isinstance(document, dict):
        return any(map(_has_listed_mappings, document.values()))
    return isinstance(document, list) and any(isinstance(entry, dict) for entry in document)
