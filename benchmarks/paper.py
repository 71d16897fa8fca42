"""Reproduce the evaluation of Dutta, Wilde and Smith: run time against states, and quality against greedy.

The default run takes about seven minutes and redraws docs/images/. Any other writes to build/benchmarks/.
"""

import argparse
import sys
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from benchmarks import paper_report
from benchmarks.paper_experiments import QUICK_METHODS, RULES, Case, Plan, Result, cases, hopeless, measure
from sensor_scheduler import SolverUnavailableError

ROOT = Path(__file__).resolve().parent.parent
PLANS = {
    "quick": Plan((2, 10, 50), (3, 1), 1.0, (10, 1), 1.0, 1, 3.0),
    "default": Plan((2, 5, 10, 20, 35, 50), (20, 3), 15.0, (50, 4), 10.0, 5, 100.0),
    "ratio": Plan((), (0, 0), 0.0, (0, 0), 0.0, 5, 100.0),
    "full": Plan((2, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50), (20, 20), 120.0, (50, 50), 10.0, 20, 120.0),
}


def parse_arguments(words: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", dest="plan", action="store_const", const="quick", help="under half a minute")
    size.add_argument("--full", dest="plan", action="store_const", const="full", help="the paper's 20 and 50 trials")
    size.add_argument("--ratio", dest="plan", action="store_const", const="ratio", help="only the ratio to SCIP")
    parser.add_argument("--gurobi", action="store_true", help="add the MIQP on Gurobi, which needs a full licence")
    parser.set_defaults(plan="default")
    return parser.parse_args(words)


def image_folder(arguments: argparse.Namespace) -> Path:
    """Return where the plots go. Gurobi's timings stay out of the docs, since a licence may forbid publishing them."""
    return ROOT / ("docs/images" if arguments.plan == "default" and not arguments.gurobi else "build/benchmarks")


def run(plan: Plan, methods: list[str]) -> list[Result]:
    """Time every case of the plan, under a progress bar."""
    for method in methods:  # pays for imports, and finds a missing package or a small licence before the long wait
        measure(Case("warm-up", "select", 10, 10, 0, method, 0.1))
    results: list[Result] = []
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as progress:  # no thread to be timed
        todo = list(cases(plan, methods))
        bar = progress.add_task("", total=len(todo))
        for case in todo:
            progress.update(bar, description=f"{case.experiment}, {RULES[case.rule]}, n={case.n}".ljust(28))
            if not hopeless(case, results):
                if case.method not in QUICK_METHODS:
                    progress.refresh()
                results.append(measure(case))
            progress.advance(bar)
    return results


def main() -> int:
    arguments = parse_arguments()
    try:
        results = run(PLANS[arguments.plan], [*QUICK_METHODS, "scip", "indicator", *["gurobi"] * arguments.gurobi])
    except SolverUnavailableError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if arguments.plan == "ratio":
        print(paper_report.ratio_table(results))
        return 0
    print(paper_report.tables(results))
    for path in paper_report.draw(results, image_folder(arguments)):
        print(f"wrote {path}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
