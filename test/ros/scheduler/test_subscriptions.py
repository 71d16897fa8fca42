"""Polled subscriptions and a document topic by themselves, on the client's node and over real DDS."""

import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Int32, String

from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics
from sensor_scheduler.ros.scheduler.inputs.document_topic import DocumentTopic
from sensor_scheduler.ros.scheduler.inputs.polled_subscriptions import PolledSubscriptions
from sensor_scheduler.ros.scheduler.timing.arrivals import Arrivals
from sensor_scheduler.ros.scheduler.timing.sliced_jobs import SlicedJobs


@pytest.mark.parametrize(
    ("seconds", "expected"), [(60, {"a": list(range(50)), "b": list(range(50))}), (0, {"a": [0, 49], "b": [49]})]
)
def test_every_message_is_delivered_in_order_unless_time_runs_out_and_then_each_topics_newest(ros, seconds, expected):
    polled, heard = PolledSubscriptions(ros.node, Diagnostics(ros.node)), {"a": [], "b": []}
    for topic in heard:
        polled.subscribe(Int32, topic, lambda message, _, topic=topic: heard[topic].append(message.data))
        publisher, goal = ros.publisher(Int32, topic, subscribers=1), polled.bytes_received + 50 * 8
        for number in range(50):
            publisher.publish(Int32(data=number))
        ros.wait_until(lambda goal=goal: polled.poll(float) or polled.bytes_received >= goal)

    polled.flush(seconds)
    assert heard == expected


def test_a_message_has_the_time_of_its_arrival_and_not_that_of_the_poll(ros):
    polled, arrivals, heard = PolledSubscriptions(ros.node, Diagnostics(ros.node)), Arrivals(ros.node), []
    polled.subscribe(Int32, "a", lambda _, arrival: heard.append(arrival), urgent=True)
    publisher, before = ros.publisher(Int32, "a", subscribers=1), time.time()
    publisher.publish(Int32())
    after = time.time()
    time.sleep(0.3)
    polled.poll(arrivals.until(arrivals.now()))
    arrivals.close()
    assert before - 0.1 < heard[0] < after + 0.1


def test_documents_that_reach_both_subscriptions_apply_once_each_and_in_order(ros):
    applied, jobs = [], SlicedJobs(lambda: None)
    handlers = {"parse": lambda text, _: int(text), "apply": applied.append}
    topic = DocumentTopic(ros.node, "numbers", Diagnostics(ros.node), jobs, **handlers)
    latched = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = ros.publisher(String, "numbers", latched, subscribers=2)
    for first in range(0, 20, 2):
        publisher.publish(String(data=str(first)))
        publisher.publish(String(data=str(first + 1)))
        ros.wait_until(lambda first=first: jobs.work(1, 1) or first + 1 in applied)
        time.sleep(0.01)
    topic.close()
    assert applied == list(range(20))
