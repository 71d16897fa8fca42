"""`simulate`: the closed loop on simulated truth."""

import argparse

from sensor_scheduler.cli.options import load_scenario, whole
from sensor_scheduler.cli.output import note
from sensor_scheduler.cli.runs import add_run_options, compare
from sensor_scheduler.offline.run import is_unstable, simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a model file with --budget")
    parser.add_argument("--steps", type=whole(1), default=200, metavar="N", help="default: 200")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario, args, needs_budget=not args.sweep)
    if is_unstable(scenario.model):
        note("A is unstable, so an ideal controller holds the plant near zero; the errors do not depend on it")
    return compare(
        args,
        scenario,
        args.steps,
        lambda varied, settings, listener: simulate(varied, args.steps, settings, listener),
        [args.scenario],
    )
