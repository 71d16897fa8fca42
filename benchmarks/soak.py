"""Run the loop for 100,000 steps through faults and changes, and show that its memory and step time stay flat."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from rich.progress import track

from sensor_scheduler import blas_threads
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.storage.state_file import StateFile
from sensor_scheduler.online.storage.step_log import StepLog
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import Model, parse_model

PERIOD, PARTS, SHIFT, WINDOW, ENERGY, PER_STEP = 0.1, 10, 500, 20, 30, 2


def team(shift: int) -> Model:
    """Return three robots with two sensors each. At every shift one leaves, and one with a new name joins."""
    robots = [f"r{shift + i}" for i in range(3)]
    sensors = [
        {"name": f"{robot}/{kind}", "C": [np.eye(3)[i]], "V": noise, "energy": energy}
        for i, robot in enumerate(robots)
        for kind, noise, energy in (("fine", 0.1, 2), ("rough", 1, 1))
    ]
    return parse_model({"A": 0.98, "W": [0.3, 0.1, 0.03], "P0": 1, "states": robots, "sensors": sensors})


def yardstick() -> float:
    """Time a fixed piece of work, so that a change in the machine's speed is not taken for one in the loop's."""
    start = time.thread_time()
    for _ in range(20):
        np.linalg.solve(np.eye(3), np.ones(3))
    return time.thread_time() - start


def soak(steps: int, folder: Path) -> None:
    random = np.random.default_rng(0)
    seconds, ratios, spent, counts = (np.full(steps, np.nan) for _ in range(4))  # filled now, so they do not grow
    budget = [
        {"per_step": PER_STEP},
        {"energy": ENERGY, "window": WINDOW},
        {"each": True, "battery": 900, "steps": 1500},
    ]
    state, late = StateFile(folder / "state"), []
    print("| Steps | Resident memory (MB) | Median step (ms) | 99th percentile (ms) | Median step / yardstick |")
    print("|---|---|---|---|---|")
    with Loop(Settings(period=PERIOD, horizon=1, gate=4, time_limit=1)) as loop, StepLog(folder / "log") as log:
        loop.documents.set_budget(parse_budget(budget))
        for step in track(range(steps), "Soaking", transient=True):
            if step % SHIFT == 0:
                loop.documents.set_model(team(step // SHIFT))
                dead = random.choice(loop.documents.model.names)
            start, now = time.thread_time(), 1000 + step * PERIOD
            decision = loop.begin_step(now)
            arriving, late = late, []
            for name in (name for name in decision.active if name != dead):
                fault = random.random()
                value = np.nan if fault < 0.01 else 100.0 if fault < 0.02 else random.normal()
                (late if fault > 0.9 else arriving).append((name, value, now + (3 if 0.02 < fault < 0.03 else 0.01)))
            for reading in arriving:
                loop.add_reading(*reading, now=now + 0.02)
            record = loop.end_step()
            log.write(record)
            state.save(loop.snapshot())
            if step % 10 == 0:
                loop.status()
            seconds[step], spent[step], counts[step] = time.thread_time() - start, record.spent, len(record.active)
            if step % 20 == 0:
                unit = yardstick()
            ratios[step] = seconds[step] / unit
            if (step + 1) % (steps // PARTS) == 0:
                part = slice(step + 1 - steps // PARTS, step + 1)
                memory, (median, tail) = (
                    psutil.Process().memory_info().rss,
                    np.percentile(1e3 * seconds[part], [50, 99]),
                )
                print(
                    f"| {step + 1:,} | {memory / 1e6:.1f} | {median:.2f} | {tail:.2f} | {np.median(ratios[part]):.1f} |"
                )
    state.close()
    print(f"\nMost on in a step: {counts.max():.0f} of {PER_STEP}.", end=" ")
    print(f"Most spent in a window: {np.convolve(spent, np.ones(WINDOW)).max():.0f} of {ENERGY}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--quick", dest="steps", action="store_const", const=2_000, help="2,000 steps")
    steps = parser.parse_args().steps
    with tempfile.TemporaryDirectory() as folder, blas_threads.limited():
        soak(steps, Path(folder))


if __name__ == "__main__":
    main()
