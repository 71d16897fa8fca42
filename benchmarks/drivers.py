"""What knowing a sensor's timing gains:  python -m benchmarks.drivers

One random walk is read at steps of 0.1 s, with no hints. Round robin stands for a schedule that ignores timing.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "test"))

from support.drivers import Bench, Driver, paid_and_fused
from support.missions import start, walks

LEARNING, STEPS, PHASES = 150, 300, (0.0, 0.27, 0.55)
CASES = {
    "20 Hz": {},
    "1 Hz": {"period": 1.0},
    "1 Hz, gated": {"period": 1.0, "gate": "new"},
    "20 Hz, 0.8 s late, gated": {"latency": 0.8, "gate": "new"},
    "20 Hz, 0.3 s to warm up, gated": {"warm_up": 0.3, "gate": "new"},
}


def mission(driver: dict, phase: float, policy: str) -> tuple[int, int, float]:
    """Return the paid slots, the readings fused and the mean variance, once there has been time to learn."""
    loop = start(walks(["gps"]), {"energy": 4, "window": 50}, period=0.1, policy=policy)
    bench = Bench(loop, {"gps": Driver(phase=phase, jitter=0.003, **driver)})
    bench.run(LEARNING)
    paid, fused = paid_and_fused(bench, "gps", STEPS)
    return paid, fused, float(np.mean([record.variance for record in bench.records[-STEPS:]]))


def main() -> None:
    """Print the table."""
    print("| Driver | Yield | Variance | Round robin's yield | Its variance |\n|---|---|---|---|---|")
    for name, driver in CASES.items():
        means = [
            np.mean([mission(driver, phase, policy) for phase in PHASES], 0) for policy in ("optimal", "round_robin")
        ]
        print(f"| {name} |", *(f"{fused / max(paid, 1):.2f} | {variance:.1f} |" for paid, fused, variance in means))


if __name__ == "__main__":
    main()
