"""The native solver's proofs, certificates, growth and memory. Times are wall time, reading the document included."""

import argparse
import multiprocessing
import resource
import statistics
import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.systems import Document, diffusing_field, paper_system
from sensor_scheduler import Problem, Solution, blas_threads, solve
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.problem import riccati

RULES = {"select": "selection", "per_step": "scheduling"}
FIELDS = [(4, 10, 4, 2, 0.2), (5, 20, 5, 4, 0.1), (7, 50, 10, 8, 0.5), (10, 200, 20, 20, 2.0)]  # side, m, T, p, seconds
IMAGE = Path(__file__).parents[1] / "docs" / "images" / "native_growth.png"

Rows = Iterator[list[Any]]


class Run(NamedTuple):
    solution: Solution
    seconds: float
    scorings: float  # the same time, in NumPy scorings of one schedule
    greedy: float  # greedy's cost over ours, less 1


def run(document: Document, **options: Any) -> Run:
    start = time.perf_counter()
    problem = Problem.from_dict(document)
    solution = solve(problem, **options)
    seconds = time.perf_counter() - start
    scoring = min(timeit.repeat(lambda: problem.cost(solution.schedule), number=1, repeat=3))
    return Run(solution, seconds, seconds / scoring, solve(problem, "greedy").objective / solution.objective - 1)


def design(seed: int, candidates: int) -> Document:
    """Return an A-optimal design: random experiments, each allowed up to three times, under a flat prior."""
    random, n = np.random.default_rng(seed), candidates // 10
    C = np.repeat(random.random((candidates, n)), random.integers(1, 4, candidates), axis=0)
    return {"model": {"A": 1, "W": 1, "P0": 1e6, "C": C, "V": 1}, "budget": {"per_step": 3 * n // 2}, "horizon": 1}


def proofs(count: int) -> Rows:
    yield ["Problem", "Proved", "Median ms", "Slowest ms", "Median, in scorings"]
    families = {
        f"{name.capitalize()}, {objective} error": [
            paper_system(seed, n=10, m=25, rule=rule, objective=objective) for seed in range(count)
        ]
        for objective in ("final", "total")
        for rule, name in RULES.items()
    }
    families |= {f"Design, {m} candidates": [design(seed, m) for seed in range(count // 5)] for m in (50, 60)}
    for name, documents in families.items():
        runs = [run(document, time_limit=10) for document in documents]
        times = [1e3 * r.seconds for r in runs]
        scorings = statistics.median(r.scorings for r in runs)
        yield [name, _proved(runs), f"{statistics.median(times):.1f}", f"{max(times):.1f}", f"{scorings:.0f}"]


def growth(count: int, image: Path | None) -> Rows:
    yield ["Problem", "Proved, at all sizes", "Median ms at the largest"]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    sizes = {"n": [10, 20, 50, 100, 200, 500], "horizon": [1, 2, 3, 5, 7, 10]}
    for axes, (key, values) in zip(figure.subplots(1, 2), sizes.items(), strict=True):
        for rule, name in RULES.items():
            shapes = [{"n": 10, "m": 25, "rule": rule, key: value} for value in values]
            runs = [[run(paper_system(seed, **shape), time_limit=30) for seed in range(count)] for shape in shapes]
            medians = [1e3 * statistics.median(r.seconds for r in row) for row in runs]
            axes.plot(values, medians, marker="o", label=name)
            label = f"{name.capitalize()}, {key} to {values[-1]}"
            yield [label, _proved([r for row in runs for r in row]), f"{medians[-1]:.0f}"]
        axes.set(ylabel="median time to proof (ms)")
        axes.set(xlabel="states", xscale="log", yscale="log") if key == "n" else axes.set(xlabel="horizon", ylim=0)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    if image:
        figure.savefig(image, dpi=100)


def certificates(count: int, data: Path | None) -> Rows:
    yield [
        "Problem",
        "Limit s",
        "Proved",
        "Median gap",
        "Worst gap",
        "Greedy's excess, least to most",
        "Worst overrun ms",
    ]
    cases = [
        (
            f"Field, {p} of {m}, horizon {T}",
            limit,
            [diffusing_field(s, side=side, m=m, horizon=T, per_step=p) for s in range(count)],
        )
        for side, m, T, p, limit in FIELDS
    ]
    if data:
        cases.append((f"Model fitted to {data.name}, 4 a step, horizon 4", 1.0, list(_mid_mission(data, count))))
    for name, limit, documents in cases:
        runs = [run(document, time_limit=limit) for document in documents]
        gaps, excess = [r.solution.gap for r in runs], [r.greedy for r in runs]
        overrun = max(0, 1e3 * (max(r.solution.solve_time for r in runs) - limit))
        spread = f"{min(excess):.1%} to {max(excess):.1%}"
        yield [
            name,
            limit,
            _proved(runs),
            f"{statistics.median(gaps):.2%}",
            f"{max(gaps):.2%}",
            spread,
            f"{overrun:.1f}",
        ]


def threads(count: int) -> Rows:
    yield ["Problem", "One thread, ms", "Two threads, ms", "Speed-up"]
    families = {
        "Scheduling, total error": lambda seed: paper_system(seed, n=10, m=25, objective="total"),
        "Field, 2 of 12, horizon 5": lambda seed: diffusing_field(seed, side=4, m=12, horizon=5, per_step=2),
        "Design, 70 candidates": lambda seed: design(seed, 70),
    }
    for name, make in families.items():
        one, two = (
            statistics.mean(run(make(s), threads=t, time_limit=30).seconds for s in range(count)) for t in (1, 2)
        )
        yield [name, f"{1e3 * one:.0f}", f"{1e3 * two:.0f}", f"{one / two:.2f}"]


def memory(limits: list[float]) -> Rows:
    yield ["Problem", *(f"Peak MB after {limit:g} s" for limit in limits)]
    for side, m, T, p, _ in FIELDS[1::2]:
        document, peaks = diffusing_field(0, side=side, m=m, horizon=T, per_step=p), []
        for limit in limits:
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
                peaks.append(f"{fresh.submit(_peak_megabytes, document, limit).result():.0f}")
        yield [f"Field, {p} of {m}, horizon {T}", *peaks]


def _peak_megabytes(document: Document, limit: float) -> float:
    solve(Problem.from_dict(document), time_limit=limit)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _mid_mission(data: Path, count: int) -> Iterator[Document]:
    """Yield the model of a recording's first half, with the priors of a greedy mission from its 30th step on."""
    recording = read_csv(data)
    document = {"model": fit(recording[: len(recording) // 2]).document, "budget": {"per_step": 4}}
    for step in range(30 + count):
        if step >= 30:
            yield document | {"horizon": 4}
        problem = Problem.from_dict(document | {"horizon": 1})
        on, (A, W, C, V) = solve(problem, "greedy").schedule[0], problem.model.stage(0)
        P = riccati.predict(riccati.update(problem.model.P0, C[on], V[on][:, on]), A, W)
        document = document | {"model": document["model"] | {"P0": P}}


def _proved(runs: list[Run]) -> str:
    return f"{sum(r.solution.status == 'optimal' for r in runs)} of {len(runs)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.native", description=__doc__)
    parser.add_argument("tables", nargs="*", help="proofs, growth, certificates, threads or memory (default: all)")
    parser.add_argument("--quick", action="store_true", help="few instances, and no plot")
    parser.add_argument("--data", type=Path, help="a recording, whose fitted model joins the certificates")
    arguments = parser.parse_args()
    quick = arguments.quick
    tables = {
        "proofs": proofs(5 if quick else 50),
        "growth": growth(1 if quick else 5, None if quick else IMAGE),
        "certificates": certificates(1 if quick else 10, arguments.data),
        "threads": threads(1 if quick else 10),
        "memory": memory([1, 2] if quick else [2, 40, 80]),
    }
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table is called {min(unknown)}")
    with blas_threads.limited():
        run(paper_system(0, n=10, m=10))  # first calls are slow
        for name in arguments.tables or tables:
            for index, row in enumerate(tables[name]):
                print(
                    "| " + " | ".join(map(str, row)) + " |" + ("\n" + "|---" * len(row) + "|") * (index == 0),
                    flush=True,
                )
            print()


if __name__ == "__main__":
    main()
