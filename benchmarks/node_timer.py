"""The machine's side of `benchmarks.node`: how late a process wakes that does nothing but sleep to the next tick."""

import json
import sys
import time


def main(period: float, seconds: float) -> None:
    """Print the lateness of each tick that was not passed over, in seconds, and the number that were."""
    start, tick, lateness = time.monotonic(), 0, []
    while (tick := tick + 1) * period < seconds:
        time.sleep(max(start + tick * period - time.monotonic(), 0))
        missed, late = divmod(max(time.monotonic() - start - tick * period, 0), period)
        tick += int(missed)
        lateness.append(late)
    print(json.dumps([lateness, tick - 1 - len(lateness)]))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
