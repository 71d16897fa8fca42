"""The native solver's proofs, fleets, certificates, threads and memory. Times are the wall time of `solve`."""

import argparse
import multiprocessing
import resource
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.systems import Document, design, diffusing_field, fleet, paper_system
from sensor_scheduler import Problem, Solution, blas_threads, solve
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.problem import riccati

RULES = {"select": "selection", "per_step": "scheduling"}
FIELDS = [(4, 10, 4, 2, 0.2), (5, 20, 5, 4, 0.1), (7, 50, 10, 8, 0.5), (10, 200, 20, 20, 2.0)]  # side, m, T, p, seconds

Rows = Iterator[list[Any]]


class Run(NamedTuple):
    solution: Solution
    greedy: float  # greedy's cost over ours, less 1


def run(document: Document, **options: Any) -> Run:
    solution = solve(Problem.from_dict(document), **options)
    return Run(solution, solve(Problem.from_dict(document), "greedy").objective / solution.objective - 1)


def proofs(count: int) -> Rows:
    yield ["Problem", "Proved in 15 s", "Median ms", "Slowest ms"]
    families = {
        f"{name.capitalize()}, {objective} error": [
            paper_system(seed, n=10, m=25, rule=rule, objective=objective) for seed in range(count)
        ]
        for objective in ("final", "total")
        for rule, name in RULES.items()
    }
    few = range(max(1, count // 10))
    families["Scheduling, 500 states"] = [paper_system(seed, n=500, m=25) for seed in few]
    families["Scheduling, horizon 10"] = [paper_system(seed, n=10, m=25, horizon=10) for seed in few]
    for m in (60, 100) if count >= 10 else (60,):
        families[f"Design, {3 * m // 20} of {m}"] = [design(seed, m) for seed in few]
    for name, documents in families.items():
        runs = [run(document, time_limit=15) for document in documents]
        times = [1e3 * r.solution.solve_time for r in runs]
        yield [name, _proved(runs), f"{statistics.median(times):,.1f}", f"{max(times):,.1f}"]


def fleets(count: int) -> Rows:
    yield ["Fleet", "Proved in 1 s", "Median ms", "Worst gap", "Greedy's median excess"]
    cases: dict[str, Callable[[int], Document]] = {
        **{f"{robots:,} robots": partial(fleet, robots=robots) for robots in (30, 100, 1000)},
        "100, three sensors each": partial(fleet, robots=100, sensors=3),
        "The same, sharing energy": lambda s: (
            fleet(s, robots=100, sensors=3) | {"budget": {"energy": 333, "window": 1}}
        ),
        "100, horizon 10": partial(fleet, robots=100, horizon=10),
        "100, horizon 25": partial(fleet, robots=100, horizon=25),
    }
    for name, make in cases.items():
        runs = [run(make(seed), time_limit=1) for seed in range(count)]
        time = statistics.median(r.solution.solve_time for r in runs)
        excess = statistics.median(r.greedy for r in runs)
        yield [name, _proved(runs), f"{1e3 * time:,.1f}", f"{max(r.solution.gap for r in runs):.2%}", f"{excess:.1%}"]


def certificates(count: int, data: list[Path]) -> Rows:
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
    for path in data:
        documents = list(_mid_mission(path, count))
        cases.append((f"Fitted to {path.name}, 4 a step, horizon 4", 1.0, documents))
        cases.append(("The same, horizon 3", 0.05, [document | {"horizon": 3} for document in documents]))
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
    yield ["Problem", "One thread, s", "Two threads, s", "Speed-up"]
    families = {
        "Field, 3 of 16, horizon 5": lambda seed: diffusing_field(seed, side=5, m=16, horizon=5, per_step=3),
        "Design, 15 of 100": lambda seed: design(seed, 100),
    }
    for name, make in families.items():
        one, two = (
            statistics.mean(run(make(s), threads=t, time_limit=30).solution.solve_time for s in range(1, count + 1))
            for t in (1, 2)
        )
        yield [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]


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
    parser.add_argument("tables", nargs="*", help="proofs, fleets, certificates, threads or memory (default: all)")
    parser.add_argument("--quick", action="store_true", help="few instances")
    parser.add_argument(
        "--data", type=Path, nargs="+", default=[], help="recordings, whose fitted models are certified"
    )
    arguments = parser.parse_args()
    quick = arguments.quick
    tables = {
        "proofs": proofs(5 if quick else 50),
        "fleets": fleets(1 if quick else 5),
        "certificates": certificates(1 if quick else 5, arguments.data),
        "threads": threads(1 if quick else 2),
        "memory": memory([1, 2] if quick else [2, 20, 40]),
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
