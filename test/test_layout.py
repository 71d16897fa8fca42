import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sensor_scheduler

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sensor_scheduler"
ORDERS = {
    "": ["problem", "solvers", "online", "offline", "robots", "ros", "cli"],
    "online": ["filtering", "sensors", "estimator", "spending", "planning", "storage", "loop"],
}
FOLDERS = sorted(str(path.parent.relative_to(PACKAGE)) for path in PACKAGE.glob("*/**/__init__.py"))


@cache
def imports(path):
    found = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
    return [tuple(name.split(".")) for name in found]


def siblings_used(folder):
    """Return, for each module or folder in a folder, the others there that it imports."""
    prefix, used = (PACKAGE / folder).relative_to(ROOT).parts, defaultdict(set)
    for path in (PACKAGE / folder).rglob("*.py"):
        own = path.relative_to(PACKAGE / folder).parts[0].removesuffix(".py")
        used[own] |= {name[len(prefix)] for name in imports(path) if name[: len(prefix)] == prefix} - {own}
    return used


@pytest.mark.parametrize("folder", ORDERS)
def test_each_part_imports_only_from_those_before_it(folder):
    order, used = ORDERS[folder], siblings_used(folder)
    assert set(order) <= used.keys()
    assert [(part, later) for i, part in enumerate(order) for later in order[i:] if later in used[part]] == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_parts_of_a_folder_do_not_import_each_other_in_a_circle(folder):
    used = siblings_used(folder)
    assert set(TopologicalSorter(used).static_order()) >= used.keys()


@pytest.mark.parametrize("folder", ORDERS[""][:-2])
def test_only_the_nodes_and_the_commands_need_ros(folder):
    paths = (PACKAGE / folder).rglob("*.py")
    assert [path.name for path in paths if any(name[0] == "rclpy" for name in imports(path))] == []


def test_the_package_and_its_manifest_give_one_version():
    assert re.findall("<version>(.*)</version>", (ROOT / "package.xml").read_text()) == [sensor_scheduler.__version__]
