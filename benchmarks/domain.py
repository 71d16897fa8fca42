"""The tests' private DDS domain, for benchmarks that run real nodes."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.ros import Ros

__all__ = ["Ros"]
