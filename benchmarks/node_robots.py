"""The robots' side of `benchmarks.node`: one Odometry driver per sensor, with or without a real gate behind it."""

import struct
import sys
import time

from sensor_scheduler.ros.run import run

BURSTS = 10  # in each step; the drivers are spread over them


def create(sensors: int, rate: float, gated: bool) -> list:
    """Return the drivers' node and the gates."""
    from nav_msgs.msg import Odometry
    from rclpy.node import Node
    from rclpy.parameter import Parameter
    from rclpy.serialization import serialize_message

    from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE
    from sensor_scheduler.ros.robots.gate import GateNode

    drivers = Node("drivers")
    prefix = "raw" if gated else "radio"
    publishers = [
        drivers.create_publisher(Odometry, f"{prefix}{j}", RELIABLE, **LEAN_PUBLISHER) for j in range(sensors)
    ]
    template, bursts, turn = serialize_message(Odometry()), min(BURSTS, max(1, round(200 / rate))), 0

    def publish() -> None:
        nonlocal turn
        turn = (turn + 1) % bursts
        for publisher in publishers[turn::bursts]:
            publisher.publish(template[:4] + struct.pack("<iI", *divmod(time.time_ns(), 10**9)) + template[12:])

    drivers.create_timer(1 / (rate * bursts), publish)
    nodes = [drivers]
    for j in range(sensors if gated else 0):
        given = {"sensor": f"s{j}", "input_topic": f"raw{j}", "output_topic": f"radio{j}", "type": "nav_msgs/Odometry"}
        given["start_type_description_service"] = False
        overrides = [Parameter(name, value=value) for name, value in given.items()]
        nodes.append(
            GateNode(f"gate{j}", parameter_overrides=overrides, start_parameter_services=False, enable_rosout=False)
        )
    return nodes


if __name__ == "__main__":
    sys.exit(run(lambda: create(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3] == "gated")))
