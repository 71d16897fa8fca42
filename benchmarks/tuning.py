"""What the terminal weight and planning around silent sensors are worth, on models and on any recordings given.

    python -m benchmarks.tuning temperature.csv:4

After each path comes the number of sensors to read in a step. A recording is fitted on its first half.
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.systems import diffusing_field
from sensor_scheduler import blas_threads
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.run import Playback, replay
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import PerStep, parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import Total
from sensor_scheduler.problem.scenario import Scenario

FAINT = {"A": 1, "W": [0.3, 0.4, 0.2], "P0": 1, "C": np.diag([1, 1, 0.02]), "V": 1}
ROBOTS = {
    "A": np.kron(np.eye(2), [[1, 0.1], [0, 1]]),
    "W": [0.001, 0.1, 0.001, 0.01],
    "P0": 1,
    "sensors": [
        {"name": f"s{j}", "C": np.eye(4)[j : j + 1], "V": noise, "energy": energy}
        for j, (noise, energy) in enumerate([(1, 2), (0.05, 1)] * 2)
    ],
}
FIELD = diffusing_field(0, side=4, m=10, horizon=3, per_step=2)["model"]
MODELS = [
    ("Three random walks, one seen faintly", FAINT, {"per_step": 1}, 3000),
    ("Two robots, dear position and cheap velocity", ROBOTS, {"energy": 40, "window": 30}, 400),
    ("Two robots, dear position and cheap velocity", ROBOTS, {"battery": 120, "steps": 400}, 400),
    ("A diffusing field, 10 sensors", FIELD, {"per_step": 2}, 400),
]
DEFAULT = Settings(time_limit=0.05)
GREEDY, NO_TERMINAL = replace(DEFAULT, policy="greedy"), replace(DEFAULT, terminal_weight=False)


def settled_trace(scenario: Scenario, steps: int, settings: Settings) -> float:
    """Return the mean trace over a run's second half. It does not depend on the readings' values."""
    traces: list[float] = []
    playback = Playback(np.zeros((steps, len(scenario.model.owner))))
    replay(scenario, playback, settings, lambda record: traces.append(record.variance.sum()))
    return float(np.mean(traces[steps // 2 :]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="*", metavar="CSV:SENSORS")
    parser.add_argument("--quick", action="store_true", help="a tenth of the steps")
    arguments = parser.parse_args()
    shortened = 10 if arguments.quick else 1

    print("| Mean trace | Budget | Greedy | Optimal, no terminal weight | Optimal |\n|---|---|---|---|---|")
    for name, model, rule, steps in MODELS:
        scenario = Scenario(parse_model(model), parse_budget(rule), Total(), 3)
        traces = [settled_trace(scenario, steps // shortened, each) for each in (GREEDY, NO_TERMINAL, DEFAULT)]
        words = ", ".join(f"{key}: {value}" for key, value in rule.items())
        print(f"| {name} | `{words}` |", *(f"{trace:#.3g} |" for trace in traces), flush=True)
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
