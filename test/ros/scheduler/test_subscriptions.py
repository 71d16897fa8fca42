"""The mailbox and a document topic by themselves, on the client's node and over real DDS."""

import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Int32, String

from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.document_topic import DocumentTopic
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import Mailbox


@pytest.mark.parametrize(
    ("seconds", "expected"), [(60, {"a": list(range(50)), "b": list(range(50))}), (0, {"a": [0, 49], "b": [49]})]
)
def test_every_message_is_delivered_in_order_unless_time_runs_out_and_then_each_topics_newest(ros, seconds, expected):
    mailbox, heard = Mailbox(ros.node, Diagnostics(ros.node)), {"a": [], "b": []}
    for topic in heard:
        mailbox.subscribe(Int32, topic, lambda message, _, topic=topic: heard[topic].append(message.data))
        publisher, goal = ros.publisher(Int32, topic, subscribers=1), mailbox.bytes_received + 50 * 8
        for number in range(50):
            publisher.publish(Int32(data=number))
        ros.wait_until(lambda goal=goal: mailbox.collect(1.0) or mailbox.bytes_received >= goal)

    mailbox.flush(seconds)
    assert heard == expected


def test_documents_that_reach_both_subscriptions_apply_once_each_and_in_order(ros):
    applied, group = [], ReentrantCallbackGroup()
    handlers = {"schema": int, "check": lambda _: None, "apply": applied.append}
    topic = DocumentTopic(ros.node, "numbers", Diagnostics(ros.node), group, **handlers)
    latched = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = ros.publisher(String, "numbers", latched, subscribers=2)
    for first in range(0, 20, 2):
        publisher.publish(String(data=str(first)))
        publisher.publish(String(data=str(first + 1)))
        ros.wait_until(lambda first=first: first + 1 in applied)
        time.sleep(0.01)
    topic.close()
    assert applied == list(range(20))
