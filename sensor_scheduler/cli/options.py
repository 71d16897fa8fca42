"""Options that several commands share."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON, MAX_THREADS
from sensor_scheduler.problem import values
from sensor_scheduler.problem.budget import parse_budget, require_matches
from sensor_scheduler.problem.documents import errors_from, parse_text, read_document
from sensor_scheduler.problem.objective import Default, LeastEnergy, parse_objective
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON, Scenario, parse_scenario
from sensor_scheduler.problem.system import parse_system
from sensor_scheduler.solvers.dispatch import SOLVERS

_Value = TypeVar("_Value")

_MODEL_KEYS = {"A", "W", "P0", "sensors", "robots", "landmarks"}  # by which a bare model is told from a scenario


def checked(read: Callable[[str, str], _Value]) -> Callable[[str], _Value]:
    """Make an argparse type of a reader that takes a value and its name."""

    def convert(text: str) -> _Value:
        try:
            return read(text, "it")
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def whole(minimum: int, limit: int = 10**15) -> Callable[[str], int]:
    """Make an argparse type for a whole number."""
    return checked(lambda text, where: values.integer(text, where, minimum, limit))


not_negative = checked(lambda text, where: values.number(text, where, 0))


def add_solver_options(parser: argparse.ArgumentParser, default_limit: str = "a share of the step") -> None:
    """Add --solver, --time-limit, --gap and --threads. `default_limit` says what no time limit means."""
    add = parser.add_argument_group("solver").add_argument
    add("--solver", choices=list(SOLVERS), default="native", help="default: native")
    add(
        "--time-limit",
        type=not_negative,
        metavar="SECONDS",
        help=f"wall time for each solve (default: {default_limit})",
    )
    add("--gap", type=not_negative, default=1e-4, help="stop once proved this close to optimal (default: 1e-4)")
    add("--threads", type=whole(1, MAX_THREADS), default=1, metavar="N", help="for the solver (default: 1)")


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    """Add --budget, --objective and --horizon."""
    add = parser.add_argument_group("problem", "Each replaces what a scenario file says.").add_argument
    add("--budget", metavar="TEXT", help="a budget document, such as 'per_step: 4'")
    add("--objective", metavar="TEXT", help="total, position, relative, final, or an objective document")
    add("--horizon", type=whole(1, MAX_HORIZON), metavar="STEPS", help="steps in a plan (default: 3)")


def load_scenario(path: str, args: argparse.Namespace, *, needs_budget: bool = True) -> Scenario:
    """Read a scenario or a bare model, and apply the options of `add_scenario_options`.

    `least_energy` needs no budget, since it spends no more than it must.
    """
    objective = None if args.objective is None else parse_objective(parse_text(args.objective, "--objective"))
    needs_budget &= args.budget is None and not isinstance(objective, LeastEnergy)
    document = read_document(path)
    with errors_from(path):
        if not (isinstance(document, Mapping) and document.keys() & _MODEL_KEYS):
            spare = isinstance(document, Mapping) and not needs_budget
            scenario = parse_scenario({"budget": [], **document} if spare else document, Path(path).parent)
        else:
            scenario = Scenario(parse_system(document), (), Default(), DEFAULT_HORIZON)
            if needs_budget:
                raise InputError("this is a model, with no budget; give one, such as --budget 'per_step: 2'")
    if args.budget is not None:
        scenario = replace(scenario, budget=parse_budget(parse_text(args.budget, "--budget"), "--budget"))
        require_matches(scenario.budget, scenario.model.names)
    return replace(scenario, objective=objective or scenario.objective, horizon=args.horizon or scenario.horizon)
