"""`scheduler_node`: the scheduler as a process."""

import sys
from typing import TYPE_CHECKING

from sensor_scheduler.ros.run import run

if TYPE_CHECKING:
    from rclpy.node import Node


def _create() -> "Node":
    from sensor_scheduler.ros.scheduler.node import SchedulerNode  # slow, so only once signals are handled

    return SchedulerNode()


def main() -> int:
    """Run the scheduler until it is told to stop."""
    return run(_create)


if __name__ == "__main__":
    sys.exit(main())
