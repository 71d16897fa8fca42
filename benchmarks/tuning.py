"""What planning above the horizon is worth over whole missions, and on any recordings given.

    python -m benchmarks.tuning temperature.csv:4

After each path comes the number of sensors to read in a step. A recording is fitted on its first half.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from benchmarks.systems import diffusing_field
from sensor_scheduler import blas_threads
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.run import Playback, replay, simulate
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import PerStep
from sensor_scheduler.problem.objective import Total
from sensor_scheduler.problem.scenario import Scenario, parse_scenario

STEPS = 400
DEFAULT = Settings()
NO_TERMINAL = replace(DEFAULT, terminal_weight=False)
POLICIES = replace(DEFAULT, policy="round_robin"), replace(DEFAULT, policy="greedy"), NO_TERMINAL, DEFAULT


def drones(count: int, *, dear: bool) -> dict:
    """Return drones of unequal agility, each with a fix; where that is `dear`, with a cheap speedometer too."""
    sensors = [{"name": "gnss", "measures": "position", "sigma": 1, "energy": 15 if dear else 1}]
    sensors += [{"name": "flow", "measures": "velocity", "sigma": 0.2}] * dear
    robots = [
        {"name": f"d{i}", "motion": "constant_velocity", "start_sigma": 1, "noise": {"acceleration": agility}}
        for i, agility in enumerate(np.geomspace(0.1, 0.3 if dear else 2, count).tolist())
    ]
    return {"dt": 0.5, "robots": [robot | {"sensors": sensors} for robot in robots]}


ROVER = {
    "name": "rover",
    "motion": "unicycle",
    "odometry": {},
    "start_sigma": [1, 1, 0.1],
    "noise": {"speed": 0.05, "turn": 0.05},
    "route": [[40, 0], [40, 40], [0, 40], [0, 0]],
    "speed": 2,
    "sensors": [
        {"name": "gnss", "measures": "position", "sigma": 0.5, "energy": 20},
        {"name": "compass", "measures": "heading", "sigma": 0.02},
    ],
}
FAINT = {"A": 1, "W": [0.3, 0.4, 0.2], "P0": 1, "C": np.diag([1, 1, 0.02]), "V": 1}
BATTERY = {"battery": STEPS, "steps": STEPS}
MISSIONS = [
    ("A drone with a dear fix, on a battery", drones(1, dear=True), BATTERY),
    ("A rover on a route, likewise", {"dt": 0.5, "robots": [ROVER]}, BATTERY),
    ("Three such drones, sharing a window", drones(3, dear=True), {"energy": 90, "window": 30}),
    ("30 drones, 3 slots", drones(30, dear=False), {"per_step": 3}),
    ("Three random walks, one seen faintly", FAINT, {"per_step": 1}),
    ("A field, 4 of 20 sensors", diffusing_field(0, side=5, m=20, horizon=3, per_step=4)["model"], {"per_step": 4}),
]


def fly(document: dict, steps: int, settings: Settings) -> tuple[list[StepRecord], float]:
    """Return the records after a mission's first quarter, and the processor's milliseconds for each step."""
    records: list[StepRecord] = []
    start = time.process_time()
    simulate(parse_scenario(document, None), steps, settings, records.append)
    return records[steps // 4 :], 1e3 * (time.process_time() - start) / steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="*", metavar="CSV:SENSORS")
    parser.add_argument("--quick", action="store_true", help="a tenth of the steps")
    arguments = parser.parse_args()
    shortened = 10 if arguments.quick else 1

    print("| Mean trace | Round robin | Greedy | No terminal weight | Optimal | Step time / greedy's |")
    print("|---|---|---|---|---|---|")
    for name, model, budget in MISSIONS:
        document = {"model": model, "budget": budget, "objective": "total"}
        runs = [fly(document, STEPS // shortened, settings) for settings in POLICIES]
        traces = [np.mean([record.variance.sum() for record in records]) for records, _ in runs]
        print(f"| {name} |", *(f"{trace:.4g} |" for trace in traces), f"{runs[3][1] / runs[1][1]:.1f} |", flush=True)
    if arguments.recordings:
        print("\n| RMSE | Sensors | No terminal weight | `silent_after: 0` | Defaults |\n|---|---|---|---|---|")
    for path, _, count in (entry.rpartition(":") for entry in arguments.recordings):
        recording = read_csv(path)
        model, later = fit(recording[: len(recording) // 2]).model, recording[len(recording) // 2 :]
        scenario = Scenario(model, (PerStep(int(count)),), Total(), 3)
        playback = Playback(later.readings_for(model)[: len(later) // shortened])
        variants = NO_TERMINAL, replace(DEFAULT, silent_after=0), DEFAULT
        errors = [replay(scenario, playback, each).rmse for each in variants]
        print(f"| {path.rpartition('/')[2]} | {count} of {model.m} |", *(f"{e:#.4g} |" for e in errors), flush=True)


if __name__ == "__main__":
    with blas_threads.limited():
        main()
