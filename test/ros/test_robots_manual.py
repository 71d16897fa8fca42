import re
from importlib import import_module
from pathlib import Path

import pytest

from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.robots.field import parse_field

MANUAL = Path(__file__).parents[2] / "docs" / "robots.md"


@pytest.mark.parametrize(("section", "module"), [("Moving sensors", "field_model"), ("The simulator", "simulator")])
def test_manual_lists_exactly_the_parameters_that_a_node_declares(section, module):
    pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
    table = MANUAL.read_text("utf-8").split(f"\n## {section}\n")[1].split("| Parameter |")[1].split("\n\n")[0]
    options = import_module(f"sensor_scheduler.ros.robots.{module}").OPTIONS
    listed = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", table, re.MULTILINE))
    assert list(listed) == [option.name for option in options]
    assert all(listed[option.name] == f"`{option.default}`".lower() for option in options if option.default != "")


def test_manuals_field_document_is_accepted():
    text = MANUAL.read_text("utf-8").split("```yaml\n")[1].split("```")[0]
    assert parse_field(parse_text(text, "pond.yaml")).odometry_topics == ("boat/odom",)
