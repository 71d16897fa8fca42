import ast
import re
from pathlib import Path

import pytest

import sensor_scheduler

ROOT = Path(__file__).parents[1]
ORDER = ["problem", "solvers", "online", "offline", "robots", "ros", "cli"]


def imports(folder):
    for path in (ROOT / "sensor_scheduler" / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", ORDER[:-1])
def test_a_folder_imports_only_from_those_before_it(folder):
    later = tuple(f"sensor_scheduler.{name}." for name in ORDER[ORDER.index(folder) + 1 :])
    forbidden = later if folder == "ros" else (*later, "rclpy")
    assert [(file, name) for file, name in imports(folder) if f"{name}.".startswith(forbidden)] == []


def test_the_package_and_its_manifest_give_one_version():
    assert re.findall("<version>(.*)</version>", (ROOT / "package.xml").read_text()) == [sensor_scheduler.__version__]
