"""Messages read in place, against rclpy's own reading of them."""

import importlib
import re

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64

from sensor_scheduler.ros.message_types import message_type
from sensor_scheduler.ros.scheduler.inputs.cdr_fields import CdrReader

PACKAGES = ("std_msgs", "sensor_msgs", "geometry_msgs", "nav_msgs", "diagnostic_msgs", "rcl_interfaces")


def filled(kind, random):
    return kind(**{name: drawn(declared, random) for name, declared in kind.get_fields_and_field_types().items()})


def drawn(declared, random):
    if match := re.fullmatch(r"sequence<([^,]+)(?:, (\d+))?>", declared):
        return [drawn(match[1], random) for _ in range(min(random.integers(3), int(match[2] or 9)))]
    if match := re.fullmatch(r"(.+)\[(\d+)\]", declared):
        return [drawn(match[1], random) for _ in range(int(match[2]))]
    if "/" in declared:
        return filled(message_type(declared), random)
    if "int" in declared:
        return int(random.integers(np.iinfo(declared).min, np.iinfo(declared).max, dtype=declared))
    others = {"string": "aéiou"[: random.integers(6)], "boolean": random.random() < 0.5, "octet": b"7"}
    return others.get(declared, random.normal())


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    return [*map(plain, value)] if hasattr(value, "__len__") and not isinstance(value, (str, bytes)) else value


@pytest.mark.parametrize("package", PACKAGES)
def test_every_stock_message_reads_as_rclpy_reads_it_while_its_texts_and_lists_change_length(package):
    members, random = vars(importlib.import_module(f"{package}.msg")).values(), np.random.default_rng(0)
    for kind in (member for member in members if hasattr(member, "get_fields_and_field_types")):
        read = CdrReader(kind)
        for _ in range(12):
            serialised = serialize_message(filled(kind, random))
            assert plain(read(serialised)) == plain(deserialize_message(serialised, kind)), kind


def test_two_messages_of_one_size_whose_fields_lie_apart_are_told_apart():
    read, messages = CdrReader(Odometry), [Odometry(child_frame_id="a" * 8), Odometry()]
    messages[1].header.frame_id = "b" * 8
    views = [read(serialize_message(message)) for message in messages]
    assert [(view.header.frame_id, view.child_frame_id) for view in views] == [("", "a" * 8), ("b" * 8, "")]
    assert not any(isinstance(view, Odometry) for view in views)


def test_messages_that_share_a_layout_each_give_their_own_values():
    read, message = CdrReader(Odometry), Odometry()
    for x in (1.0, 2.0):
        message.pose.pose.position.x = message.pose.covariance[3] = x
        view = read(serialize_message(message))
        assert view.pose.pose.position.x == view.pose.covariance[3] == x


def test_a_message_cut_at_any_length_is_refused_and_the_next_whole_one_is_read():
    message = filled(Odometry, np.random.default_rng(0))
    read, serialised = CdrReader(Odometry), serialize_message(message)
    for length in range(4, len(serialised), 7):
        with pytest.raises(RuntimeError):
            read(serialised[:length])
        assert read(serialised).twist.twist.linear.x == message.twist.twist.linear.x


def test_a_big_endian_message_is_not_misread():
    read = CdrReader(Float64)
    assert read(serialize_message(Float64(data=2.0))).data == 2.0
    assert read(bytes(4) + np.array(1.5, ">f8").tobytes()).data == 1.5
