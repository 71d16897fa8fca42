"""How long `fit` takes, from the command line to the written model, on made-up files.

python -m benchmarks.fitting
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sensor_scheduler.arrays import Floats


def write_field(path: Path, times: Floats, columns: int) -> Path:
    """Write sensors along a line, where near ones vary together and slowly."""
    random, places = np.random.default_rng(0), np.linspace(0, 1, columns)
    root = np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places) / 0.3))
    field = 0.31 * random.normal(size=(len(times), columns)) @ root.T
    for k in range(1, len(times)):
        field[k] += 0.95 * field[k - 1]
    table = np.column_stack([times, 20 + field + 0.1 * random.normal(size=field.shape)])
    header = ",".join(["time", *(f"s{j}" for j in range(columns))])
    np.savetxt(path, table, "%.2f", ",", header=header, comments="")
    return path


def cases(folder: Path) -> Iterator[tuple[str, Path]]:
    random = np.random.default_rng(0)
    for columns in (30, 300):
        yield f"2,000 rows, {columns} columns", write_field(folder / "wide.csv", np.arange(2000.0), columns)
    for name, gaps in (("uniform", random.uniform(2, 20, 36_000)), ("exponential", random.exponential(10, 36_000))):
        yield f"1 MB, {name} gaps", write_field(folder / "irregular.csv", np.cumsum(1 + gaps), 3)
    (folder / "large.csv.gz").write_bytes(gzip.compress(b"0,1\n" * 2**20) * 1024)
    yield "4 GiB in gzip", folder / "large.csv.gz"


def main() -> None:
    print("| File | Outcome | Seconds | Processor seconds | Times the first | Peak MB |\n|---|---|---:|---:|---:|---:|")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for name, path in cases(Path(folder)):
            words = [sys.executable, "-m", "sensor_scheduler", "fit", str(path), "-o", f"{folder}/model.yaml"]
            start = time.perf_counter()
            with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            first = first or seconds
            outcome = {0: "fitted", 2: "refused"}.get(os.waitstatus_to_exitcode(status), "failed")
            figures = (seconds, usage.ru_utime + usage.ru_stime, seconds / first)
            print(f"| {name} | {outcome} | {' | '.join(f'{x:.1f}' for x in figures)} | {usage.ru_maxrss // 1024} |")


if __name__ == "__main__":
    main()
