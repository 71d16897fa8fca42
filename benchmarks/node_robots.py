"""The robots' side of `benchmarks.node`: one Odometry driver per sensor, with or without a real gate behind it.

A fleet has a computer on each robot, and this has one process for all. rclpy's executor would take several cores for
so many nodes, so each gate's callbacks are called here, just after its driver has published.
"""

import itertools
import struct
import sys
import time

import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message

from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE
from sensor_scheduler.ros.robots.gate import GateNode

BURSTS = 10  # in each step, at most; the drivers are spread over them


def gate(j: int) -> GateNode:
    """Return sensor j's gate."""
    given = {"sensor": f"s{j}", "input_topic": f"raw{j}", "output_topic": f"radio{j}", "type": "nav_msgs/Odometry"}
    given["start_type_description_service"] = False
    overrides = [Parameter(name, value=value) for name, value in given.items()]
    return GateNode(f"gate{j}", parameter_overrides=overrides, start_parameter_services=False, enable_rosout=False)


def serve(node: Node) -> None:
    """Hand a node each message that waits for it, schedules first."""
    for subscription in reversed(list(node.subscriptions)):
        while subscription in node.subscriptions:  # a callback may close it
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                break
            subscription.callback(taken[0])


def main(sensors: int, rate: float, gated: bool) -> None:
    """Publish on each topic once a step, until killed."""
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    drivers, prefix = Node("drivers"), "raw" if gated else "radio"
    publishers = [
        drivers.create_publisher(Odometry, f"{prefix}{j}", RELIABLE, **LEAN_PUBLISHER) for j in range(sensors)
    ]
    gates = [gate(j) for j in range(sensors if gated else 0)]
    template, bursts = serialize_message(Odometry()), min(BURSTS, max(1, round(200 / rate)))
    start = time.monotonic()
    for turn in itertools.count():
        time.sleep(max(start + turn / (rate * bursts) - time.monotonic(), 0))
        for j in range(turn % bursts, sensors, bursts):
            publishers[j].publish(template[:4] + struct.pack("<iI", *divmod(time.time_ns(), 10**9)) + template[12:])
            if gated:
                serve(gates[j])


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3] == "gated")
