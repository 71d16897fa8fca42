"""Kill the real node at random moments, restart it from its state file, and count what the budget was overspent by.

python -m benchmarks.kills [--kills 50]
"""

import argparse
import json
import math
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from rich.progress import track
from std_msgs.msg import String

from benchmarks.domain import Ros

RATE, SENSORS, HORIZON = 20, 6, 5
NAMES = [f"s{j}" for j in range(SENSORS)]
ENERGY, WINDOW = 20, 60  # of the first three sensors together
PACE = 0.25  # of the battery of each of the others, in activations a step


def scenario(battery_steps: int) -> dict:
    """Return random walks that all want reading at every step, under limits that look far back."""
    return {
        "horizon": HORIZON,
        "model": {"dt": 1 / RATE, "A": 1, "W": 1, "P0": 1, "C": np.eye(SENSORS).tolist(), "V": 0.1},
        "budget": [
            {"sensors": NAMES[:3], "energy": ENERGY, "window": WINDOW},
            {"sensors": NAMES[3:], "each": True, "battery": PACE * battery_steps, "steps": battery_steps},
        ],
    }


def obeyed(schedules: list[dict]) -> np.ndarray:
    """Return what gates did in each step: the newest schedule, to its end, and then nothing."""
    places = [round((schedule["stamp"] - schedules[0]["stamp"]) * RATE) for schedule in schedules]
    masks = np.zeros((places[-1] + 1, SENSORS), bool)
    for place, schedule in zip(places, schedules, strict=True):
        rows = np.array([[name in active for name in NAMES] for active in schedule["active"]])
        masks[place : place + len(rows)] = rows[: len(masks) - place]
    return masks


def mission(kills: int, keep_state: bool) -> list[str]:
    """Return a row of the table."""
    random, battery_steps = np.random.default_rng(0), 12 * kills  # so that the batteries run out early on
    with tempfile.TemporaryDirectory() as name, Ros(Path(name)) as ros:
        (ros.folder / "scenario.json").write_text(json.dumps(scenario(battery_steps)))
        parameters = {"scenario_file": ros.folder / "scenario.json", "silent_after": 0, "use_sim_time": True}
        if keep_state:
            parameters["state_file"] = ros.folder / "state"
        # On simulated time, which waits until the client has found each new process, no mask goes out unheard.
        schedules = ros.listen(String, "schedule", convert=lambda message: json.loads(message.data))
        now = 1.0
        for _ in track(range(kills), f"Killing, with{'' if keep_state else 'out'} a state file", transient=True):
            node = ros.start("scheduler_node", parameters)
            ros.wait_until(lambda node=node: "Settings:" in node.output, "the node")
            ros.discover("sensor_scheduler")
            now += random.integers(1, 2 * HORIZON) / RATE  # the time that it was down for: up to twice a plan
            killer = threading.Timer(random.uniform(0, 1.5), node.kill)
            killer.start()
            started = time.monotonic()
            while node.poll() is None:
                ros.set_clock(now + (elapsed := math.floor((time.monotonic() - started) * RATE) / RATE))
                time.sleep(0.005)
            now += elapsed
        corrupt = sum("corrupt" in process.output for process in ros.processes)
    masks = obeyed(schedules)
    windows = np.convolve(masks[:, :3].sum(axis=1), np.ones(WINDOW, int))
    return [
        "With a state file" if keep_state else "Without",
        str(kills),
        f"{len(schedules):,}",
        f"{windows.max()} of {ENERGY}",
        f"{masks[:, 3:].sum(axis=0).max()} of {PACE * battery_steps:g}",
        str(corrupt),
    ]


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--quick", dest="kills", action="store_const", const=5, help="5 kills")
    kills = parser.parse_args().kills
    rows = [mission(kills, keep_state) for keep_state in (True, False)]
    print("| Restart | Kills | Masks | Most spent in a window | Most taken from a battery | Corrupt state files |")
    print("|---" * 6 + "|", *("| " + " | ".join(row) + " |" for row in rows), sep="\n")


if __name__ == "__main__":
    main()
