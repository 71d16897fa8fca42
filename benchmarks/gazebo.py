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
    errors = [leg["rmse"][rover] for rover in gazebo.ROVERS]
    slots = [sensor.partition("/")[0] for step in leg["steps"] for sensor in step["active"]]
    return [
        label,
        f"{np.sqrt(np.mean(np.square(errors))):.2f}",
        " ".join(f"{error:.2f}" for error in errors),
        f"{leg['inside_95']:.0%}",
        " ".join(f"{slots.count(rover) / len(slots):.0%}" for rover in gazebo.ROVERS),
        f"{sum(len(step['fused']) for step in leg['steps']) / len(slots):.1%}",
        f"{leg['passed'] / leg['offered']:.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="the optimal policy alone, for 2 × 10 s in place of 2 × 60"
    )
    args = parser.parse_args()
    if reason := gazebo.obstacle():
        sys.exit(reason)
    policies, seconds = (POLICIES[:1], 10) if args.quick else (POLICIES, 60)
    rows = []
    with progress("Gazebo", len(policies)) as advance:
        for policy in policies:
            before, after = gazebo.run(policy, seconds)["legs"]
            rows += [_row(f"{policy}, with a pause", before), _row(f"{policy}, after the reset", after)]
            advance()
    print_table(["run", "RMSE (m)", "by rover", "in 95% ellipse", "slots by rover", "slots fused", "fixes sent"], rows)


if __name__ == "__main__":
    main()
