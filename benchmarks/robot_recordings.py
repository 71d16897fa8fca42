"""Scheduling real robots: calibrate on the first half of each recording, and estimate the second from few readings.

    python -m benchmarks.robot_recordings --woods FOLDER --mrclam FOLDER --uwb FOLDER FOLDER

Each folder has four CSV files, in order of time, with these headings, in metres, radians and seconds:

    readings.csv   time, robot, target, range, bearing
    odometry.csv   time, robot, v, omega
    truth.csv      time, robot, x, y, heading
    landmarks.csv  name, x, y
"""

import argparse
import csv
import time
from bisect import bisect
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.offline.calibration.calibrate import calibrate
from sensor_scheduler.offline.run import replay_team
from sensor_scheduler.offline.team_recording import Reading, TeamRecording, Truth, Twist
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.objective import parse_objective
from sensor_scheduler.problem.robots.document import parse_team
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON, Scenario

# What a user knows from a tape measure and a data sheet.
_LASER = {"each": True, "mount": [0.219, 0, 0], "view": {"range": 6, "angle": 2.1}}
LASER = {"measures": "range_bearing", "sigma": [0.1, 0.05], **_LASER}
LASER_RANGES = {"measures": "range", "sigma": 0.1, **_LASER}
CAMERA = {"measures": "range_bearing", "sigma": [0.1, 0.05], "view": {"range": 8, "angle": 0.55}}
RADIO = {"measures": "range", "sigma": 0.3, "each": True}

POLICIES = ("optimal", "greedy", "round_robin_in_view", "round_robin")
TIME_LIMIT = 0.05
WITHIN = 0.1  # metres, for `least_energy`
WINDOWS = (1, 2, 3, 4, 6, 8, 12, 16)  # steps between round robin's activations, to match that error


class Study:
    """One recording, and the team that its first half gives."""

    def __init__(self, folder: Path, sensor: dict[str, Any], shifts: int, steps: int | None) -> None:
        self._shifts, self._steps = np.arange(shifts) / shifts, steps
        whole = _read(folder, sensor)
        end = min(truth.stamps[-1] for truth in whole.truth.values())
        training, self._test = whole.between(0, 4 * steps if steps else end // 2), whole.between(end // 2, end)
        landmarks = {row["name"]: [row["x"], row["y"]] for row in _table(folder, "landmarks")}
        robot = {
            "motion": "unicycle",
            "start_sigma": 0.05,
            "odometry": {},
            "sensors": [{"name": "s", "to": "*", **sensor}],
        }
        self.rough = parse_team(
            {"dt": 1, "landmarks": landmarks, "robots": [{"name": n, **robot} for n in whole.truth]}
        )
        began = time.process_time()
        self.fitted = calibrate(_started(self.rough, training, training.start), training).team
        self.fit_seconds = time.process_time() - began

    def run(
        self, policy: str, window: int = 1, *, objective: Any = "position", team: Team | None = None, once: bool = False
    ) -> np.ndarray:
        """Return the real RMSE, the claimed one and the sensors on in a step, as means over the shifts or `once`."""
        budget = parse_budget({"energy": 1, "window": window} if window > 1 else {"per_step": 1})
        figures = []
        for shift in self._shifts[: 1 if once else None].tolist():
            started = _started(team or self.fitted, self._test, self._test.start + shift)
            scenario = Scenario(started, budget, parse_objective(objective), DEFAULT_HORIZON)
            settings = Settings(policy=policy, time_limit=TIME_LIMIT)
            summary = replay_team(scenario, self._test, settings, steps=self._steps, shift=shift)
            figures.append((summary.rmse, summary.predicted_rmse, summary.sensors_per_step))
        return np.mean(figures, 0)


def policy_row(name: str, study: Study, window: int = 1) -> str:
    """Return one row of the table. Its last three cells are the recording's, so only its first row has them."""
    runs, rest = [study.run(policy, window) for policy in POLICIES], [""] * 3
    if window == 1:
        runs.append(study.run("all_on", once=True))
        rest = [f"{study.run('greedy', team=study.rough, once=True)[0]:.3f}", f"{study.fit_seconds:.0f}"]
    return f"| {' | '.join([name, *(f'{real:.3f} ({claimed:.3f})' for real, claimed, _ in runs), *rest])} |"


def least_energy_lines(name: str, study: Study) -> str:
    """Keep an accuracy, and find by bisection the sparsest round robin that does as well."""
    objective = {"type": "least_energy", "keep": [{"robots": ["*"], "within": WITHIN}]}
    real, claimed, on = study.run("optimal", objective=objective)
    lines = [f"\n{name}, least_energy within {WITHIN} m: RMSE {real:.3f} ({claimed:.3f}), {on:.3f} on a step"]
    for policy in POLICIES[2:]:
        run = cache(partial(study.run, policy))
        window = WINDOWS[bisect(WINDOWS, False, lo=1, key=lambda window, run=run: run(window)[0] > real) - 1]
        error, _, needed = run(window)
        lines.append(f"{policy}, 1 in {window} steps: RMSE {error:.3f}, with {needed / on:.1f} times as many")
    return "\n".join(lines)


def measure(case: tuple[Callable[[str, Study], str], str, Path, dict[str, Any]], shifts: int, steps: int | None) -> str:
    """Return the text of one case."""
    describe, name, folder, sensor = case
    return describe(name, Study(folder, sensor, shifts, steps))


def _table(folder: Path, name: str) -> list[dict[str, str]]:
    with open(folder / f"{name}.csv", newline="") as file:
        return list(csv.DictReader(file))


def _read(folder: Path, sensor: dict[str, Any]) -> TeamRecording:
    def numbers(row: dict[str, str], *keys: str) -> np.ndarray:
        return np.array([float(row[key] or "nan") for key in keys])

    values, rows, truth = sensor["measures"].split("_"), _table(folder, "truth"), {}
    for robot in sorted({row["robot"] for row in rows}):
        own = [numbers(row, "time", "x", "y", "heading") for row in rows if row["robot"] == robot]
        stamps, x, y, yaw = np.transpose(own)
        truth[robot] = Truth(stamps, np.stack([x, y, np.full_like(x, np.nan), np.unwrap(yaw)], 1))
    readings = [
        Reading(float(row["time"]), f"{row['robot']}/s", row["target"], numbers(row, *values), None)
        for row in _table(folder, "readings")
    ]
    twists = [Twist(float(row["time"]), row["robot"], numbers(row, "v", "omega")) for row in _table(folder, "odometry")]
    return TeamRecording(tuple(readings), tuple(twists), truth)


def _started(team: Team, recording: TeamRecording, stamp: float) -> Team:
    """Start each robot at its true pose. A heading that the truth lacks is unknown."""
    robots = []
    for robot in team.robots:
        truth = recording.truth[robot.name]
        x, y, _, yaw = (float(np.interp(stamp, truth.stamps, column)) for column in truth.poses.T)
        sigma = (*robot.start_sigma[:2], np.pi) if np.isnan(yaw) else robot.start_sigma
        robots.append(replace(robot, start=(x, y, float(np.nan_to_num(yaw))), start_sigma=sigma))
    return replace(team, robots=tuple(robots))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, kind in (("woods", "a laser"), ("mrclam", "cameras"), ("uwb", "a ranging radio")):
        parser.add_argument(f"--{name}", type=Path, nargs="+", default=[], metavar="FOLDER", help=f"with {kind}")
    parser.add_argument("--shifts", type=int, default=3, help="of the step grid (default: 3)")
    parser.add_argument("--jobs", type=int, default=1, help="rows at a time (default: 1)")
    parser.add_argument("--quick", action="store_true", help="only the first 20 steps")
    args = parser.parse_args()
    kinds = [
        (policy_row, "", args.woods, LASER),
        (partial(policy_row, window=4), ", 1 in 4 steps", args.woods, LASER),
        (policy_row, ", ranges only", args.woods, LASER_RANGES),
        (policy_row, "", args.mrclam, CAMERA),
        (policy_row, "", args.uwb, RADIO),
        (least_energy_lines, "", args.woods, LASER),
    ]
    cases = [(text, one.name + suffix, one, sensor) for text, suffix, folders, sensor in kinds for one in folders]
    if not cases:
        parser.error("name at least one recording")
    print(f"| RMSE (claimed), m | {' | '.join(POLICIES)} | all_on | greedy, uncalibrated | fit, CPU s |")
    print("|---" + "|---:" * (len(POLICIES) + 3) + "|")
    with ProcessPoolExecutor(args.jobs) as pool:
        for text in pool.map(partial(measure, shifts=args.shifts, steps=20 if args.quick else None), cases):
            print(text, flush=True)


if __name__ == "__main__":
    main()
