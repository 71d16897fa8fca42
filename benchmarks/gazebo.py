"""The estimate against Gazebo's ground truth, for each policy, through a pause and a reset of the world.

It runs gazebo.launch.py headless and in real time, so it needs Gazebo Harmonic, ros_gz and a sourced build.
"""

import argparse
import sys

import numpy as np

import benchmarks.domain  # noqa: F401 (puts the tests' helpers on the path)
from sensor_scheduler.cli.output import print_table, progress
from support import gazebo

POLICIES = ("optimal", "greedy", "round_robin", "all_on")


def _row(label: str, leg: dict) -> list[str]:
    errors, steps = [leg["rmse"][rover] for rover in gazebo.ROVERS], leg["steps"]
    slots = [sensor.partition("/")[2] for step in steps for sensor in step["active"]]
    return [
        label,
        f"{np.sqrt(np.mean(np.square(errors))):.3f}",
        " ".join(f"{error:.2f}" for error in errors),
        f"{leg['inside_95']:.0%}",
        f"{np.mean([step['spent'] for step in steps]):.2f}",
        f"{slots.count('gnss')}, {slots.count('compass')}",
        f"{leg['passed'] / slots.count('gnss'):.2f}" if "gnss" in slots else "-",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", choices=POLICIES, help="default: all four")
    parser.add_argument("--seconds", type=float, default=120, help="before the reset, and again after (default: 120)")
    parser.add_argument("--quick", action="store_true", help="the optimal policy alone, for 2 × 20 s")
    args = parser.parse_args()
    if reason := gazebo.obstacle():
        sys.exit(reason)
    policies, seconds = (POLICIES[:1], 20) if args.quick else (args.policy or POLICIES, args.seconds)
    rows = []
    with progress("Gazebo", len(policies)) as advance:
        for policy in policies:
            before, after = gazebo.run(policy, seconds)["legs"]
            rows += [_row(f"{policy}, with a pause", before), _row(f"{policy}, after the reset", after)]
            advance()
    headings = ["run", "RMSE (m)", "by rover", "in 95% ellipse", "energy", "GNSS, compass slots", "fixes a slot"]
    print_table(headings, rows)


if __name__ == "__main__":
    main()
