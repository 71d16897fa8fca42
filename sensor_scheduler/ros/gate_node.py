"""`gate_node`: a gate, or a robot's gates, as a process."""

import sys
from pkgutil import resolve_name

from sensor_scheduler.ros.run import run


def main() -> int:
    """Run until told to stop. The node is slow to import, so that waits until signals are handled."""
    return run(lambda: resolve_name("sensor_scheduler.ros.robots.gate:create_gates")())


if __name__ == "__main__":
    sys.exit(main())
