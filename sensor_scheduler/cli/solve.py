"""`solve`: one horizon, drawn as a grid."""

import argparse
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import compress
from typing import Any

from rich.cells import cell_len

from sensor_scheduler.cli.options import add_scenario_options, add_solver_options, load_scenario
from sensor_scheduler.cli.output import console, note, print_json
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.wording import count
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.objective import LeastEnergy
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Solution, Status
from sensor_scheduler.solvers.dispatch import solve

_PATIENCE = 5.0  # seconds, before saying how to stop a search that has no time limit
_MAX_IDLE_ROWS = 20  # more sensors than this that are never on are counted, not drawn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a model file with --budget")
    parser.add_argument("--compare", action="store_true", help="say how far the greedy schedule is from this one")
    add_scenario_options(parser)
    add_solver_options(parser, "none; Ctrl-C gives the best so far")


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario, args)
    with errors_from(args.scenario):
        if isinstance(scenario.objective, LeastEnergy):
            raise InputError("least_energy is about a mission: use simulate, replay or the node")
        problem = Problem.from_scenario(scenario)
        solution, interrupted = _solve_until_interrupted(problem, args)
        compared = args.compare and solution.schedule is not None
        greedy = solve(problem, "greedy", args.time_limit) if compared else None
    if args.json:
        print_json(_as_json(problem, solution, greedy))
    else:
        _draw(problem, solution)
        _explain(solution, greedy)
    return 130 if interrupted else int(solution.schedule is None)


def _solve_until_interrupted(problem: Problem, args: argparse.Namespace) -> tuple[Solution, bool]:
    """Solve on another thread, since compiled code does not hear Ctrl-C."""
    cancel, done = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(
            solve, problem, args.solver, args.time_limit, args.gap, cancel=cancel, threads=args.threads
        )
        future.add_done_callback(lambda _: done.set())
        try:
            if not done.wait(_PATIENCE) and args.time_limit is None:
                note("still searching; Ctrl-C gives the best schedule so far, and --time-limit sets a deadline")
            done.wait()
        except KeyboardInterrupt:
            cancel.set()
        return future.result(), cancel.is_set()


def _excess(solution: Solution, greedy: Solution) -> float:
    if solution.objective > 0:
        return greedy.objective / solution.objective - 1
    return float("inf") if greedy.objective > 0 else 0.0


def _as_json(problem: Problem, solution: Solution, greedy: Solution | None) -> dict[str, Any]:
    names, schedule = problem.sensor_names, solution.schedule
    result = vars(solution) | {
        "sensors": names,
        "schedule": None if schedule is None else schedule.astype(int),
        "active": None if schedule is None else [list(compress(names, mask)) for mask in schedule],
    }
    if greedy:
        result["greedy"] = {"objective": greedy.objective, "excess": _excess(solution, greedy)}
    return result


def _draw(problem: Problem, solution: Solution) -> None:
    """Print a row for each sensor and a column for each step, in as many bands as the terminal's width needs."""
    if solution.schedule is None:
        return
    rows = list(zip(problem.sensor_names, solution.schedule.T, strict=True))
    idle = sum(not steps.any() for _, steps in rows)
    if idle > _MAX_IDLE_ROWS:
        rows = [(name, steps) for name, steps in rows if steps.any()]
    marks = "·■" if "utf" in (sys.stdout.encoding or "").lower() else ".#"
    margin, cell = max(cell_len(name) for name in ["step", *dict(rows)]), len(str(problem.horizon - 1)) + 1
    band = max(10, (console().width - margin - 1) // cell)
    for first in range(0, problem.horizon, band):
        shown = range(first, min(first + band, problem.horizon))
        print("step".ljust(margin), "".join(f"{k:>{cell}}" for k in shown))
        for name, steps in rows:
            print(name + " " * (margin - cell_len(name)), "".join(f"{marks[int(steps[k])]:>{cell}}" for k in shown))
        print()
    if idle > _MAX_IDLE_ROWS:
        print(f"{count(idle, 'other sensor')} stay off")


def _explain(solution: Solution, greedy: Solution | None) -> None:
    effort = f"{solution.solver}, {1e3 * solution.solve_time:,.1f} ms"
    if solution.status == Status.INFEASIBLE:
        print(f"infeasible: no schedule keeps every rule of the budget ({effort})")
    elif solution.status == Status.UNKNOWN:
        print(f"unknown: no schedule was found, though one may exist; try a longer --time-limit ({effort})")
    else:
        bound = f"lower bound {solution.lower_bound:.6g}, gap {solution.gap:.2%}"
        print(f"{solution.status}: objective {solution.objective:.6g}, {bound} ({effort})")
    if greedy and greedy.schedule is None:
        print("greedy: found no schedule")
    elif greedy:
        excess = _excess(solution, greedy)
        print(f"greedy: objective {greedy.objective:.6g}, {abs(excess):.2%} {'less' if excess < -1e-9 else 'more'}")
