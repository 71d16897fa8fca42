"""Messages taken through rcl itself."""

import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

import psutil
from std_msgs.msg import String

from sensor_scheduler.ros.qos import RELIABLE
from sensor_scheduler.ros.scheduler.inputs.large_messages import take
from sensor_scheduler.ros.scheduler.inputs.parser_process import text_of
from sensor_scheduler.ros.scheduler.timing.callback_groups import Unserved


@pytest.fixture
def topic(ros):
    subscription = ros.node.create_subscription(String, "text", print, 1, callback_group=Unserved(), raw=True)
    return ros.publisher(String, "text", RELIABLE, subscribers=1), subscription


@pytest.mark.parametrize("text", ["", "température", "0123456789" * 100_000], ids=len)
def test_a_message_comes_whole_and_once_with_the_time_it_was_sent(ros, topic, text):
    publisher, subscription = topic
    assert take(subscription) is None
    before = time.time_ns()
    publisher.publish(String(data=text))
    serialised, sent = ros.wait_until(lambda: take(subscription))
    assert bytes(text_of(serialised)).decode() == text
    assert before - 10**6 <= sent <= time.time_ns()
    assert take(subscription) is None


def test_a_messages_memory_is_given_back_with_the_last_view_of_it(ros, topic):
    publisher, subscription = topic
    publisher.publish(String(data="x" * 50_000_000))
    text = text_of(ros.wait_until(lambda: take(subscription))[0])
    held = psutil.Process().memory_info().rss
    assert text[0] == text[-1] == ord("x")
    del text
    assert psutil.Process().memory_info().rss < held - 40_000_000
