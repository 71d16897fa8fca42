"""`size`: what accuracy a mission's energy buys, and how long its batteries last."""

import argparse
import math
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from sensor_scheduler.cli.options import checked, load_scenario, whole
from sensor_scheduler.cli.output import note, print_json, print_table, progress
from sensor_scheduler.cli.runs import add_loop_options, loop_settings, remarks
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.files import require_output, write_whole
from sensor_scheduler.offline.sizing.curve import CURVE_POINTS, Point, Sizing, goals
from sensor_scheduler.offline.summary import cell
from sensor_scheduler.offline.wording import count
from sensor_scheduler.problem import values
from sensor_scheduler.problem.accuracy import positions

_FORMATS = ("png", "svg", "pdf")
_KEYS = ("goal", "energy", "error", "lower_bound", "duty", "battery_steps")
_MAX_ROWS = 20  # of sensors, and of batteries
_MAX_WARNINGS = 3  # of each run on the curve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a scenario file, or a model file")
    add("--within", type=checked(_numbers), default=[], metavar="METRES", help="accuracies for every robot: 0.5,1")
    add("--energy", type=checked(_numbers), default=[], metavar="AMOUNTS", help="the curve's energies in a step: 1,2,4")
    add("--steps", type=whole(1), default=200, metavar="N", help="in the mission (default: 200)")
    add("-o", "--output", default="size.png", metavar="FILE", help="the plot: .png, .svg or .pdf (default: size.png)")
    add_loop_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario, args, needs_budget=False)
    if (file_format := Path(args.output).suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{args.output} cannot hold the plot; end its name in .png, .svg or .pdf")
    require_output(args.output, [args.scenario])
    if args.within and not positions(scenario.model.states or ()):
        raise InputError("--within is for robots' positions; for other states, give a `least_energy` objective")
    beside, interrupted = goals(scenario, args.within), False
    points: list[Point] = []
    with progress("sizing", args.steps * (len(beside) + (len(args.energy) or CURVE_POINTS))) as advance:
        sizing = Sizing(scenario, args.steps, loop_settings(args, scenario), advance)
        try:
            points += chain(sizing.curve(args.energy), map(sizing.point, beside))  # one by one, so Ctrl-C keeps some
            points = sizing.bounded(points)
        except KeyboardInterrupt:
            if not points:
                raise
            interrupted = True
    points.sort(key=lambda point: math.inf if point.goal else point.energy)
    if interrupted:
        note(f"interrupted after {count(len(points), 'run')}, and before the bound was found")
    elif points[0].lower_bound is None:
        note("the mission is too large to bound in memory; give fewer --steps")
    for text in _notes(points):
        note(text)
    from sensor_scheduler.offline.sizing.plot import draw  # Matplotlib is slow to load, for --help or an error

    write_whole(args.output, draw(points, sizing.measure.meaning, file_format))
    if args.json:
        described = {"measure": sizing.measure.meaning, "steps": args.steps, "dt": scenario.model.dt}
        listed = [{key: getattr(p, key) for key in _KEYS} | {"limits_kept": p.summary.limits_kept} for p in points]
        print_json(described | {"points": listed, "output": args.output, "interrupted": interrupted})
    else:
        print_table(["", *(point.goal or "" for point in points)], _rows(points, scenario.model.dt))
        print(f"\nThe error is the predicted {sizing.measure.meaning} over {count(args.steps, 'step')}.")
        print(f"No schedule with as little energy gets below the bound. The plot is in {args.output}.")
    return 130 if interrupted else 0


def _rows(points: Sequence[Point], dt: float | None) -> Iterator[list[str]]:
    yield ["energy a step", *(cell(point.energy, ".3g") for point in points)]
    yield ["error", *(cell(point.error, "#.3g") for point in points)]
    yield ["lower bound", *(cell(point.lower_bound, "#.3g") for point in points)]
    if any(point.summary.limits_kept is not None for point in points):
        yield ["limits kept", *(_share(point.summary.limits_kept) for point in points)]
    duty = {name: [_share(point.duty[name]) for point in points] for name in points[0].duty}
    lives = {name: [_duration(point.battery_steps[name], dt) for point in points] for name in points[0].battery_steps}
    if len(lives) > _MAX_ROWS:
        lives = {"the first to empty": [_duration(min(point.battery_steps.values()), dt) for point in points]} | lives
    blank = [""] * len(points)
    for title, rows in (("duty cycle", duty), ("battery lasts" if dt else "battery's steps", lives)):
        if rows:
            yield [title, *blank]
            yield from ([f"  {name}", *cells] for name, cells in list(rows.items())[:_MAX_ROWS])
        if len(rows) > _MAX_ROWS:
            yield ["  more in --json", *blank]


def _notes(points: Sequence[Point]) -> Iterator[str]:
    if not any(point.battery_steps for point in points):
        yield "the budget has no `battery`, so there is no telling how long one lasts"
    if short := [point.energy for point in points if point.summary.conflicts and not point.goal]:
        yield f"up to {max(short):.3g} a step, the budget's demands cannot all be met"
    said: dict[str, list[str]] = {}
    for point in points:
        for text in remarks(point.summary) if point.goal else point.summary.warnings[:_MAX_WARNINGS]:
            said.setdefault(text, []).append(point.goal or f"{point.energy:.3g} a step")
    yield from (text if len(runs) == len(points) else f"{text} ({', '.join(runs)})" for text, runs in said.items())


def _share(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.99 < share < 1 else f"{share:.0%}"


def _duration(steps: float, dt: float | None) -> str:
    if math.isinf(steps):
        return "unused"
    if dt is None:
        return f"{steps:,.0f}" if steps < 1e9 else f"{steps:.1e}"
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, seconds = next((unit for unit in units if steps * dt >= 2 * unit[1]), ("s", 1))
    amount = steps * dt / seconds
    return f"{cell(amount, '.1f' if amount < 9.95 else '.0f' if amount < 1e9 else '.1e')} {unit}"


def _numbers(text: str, where: str) -> list[float]:
    return [values.number(values.positive(part, "each"), "each", 1e-50) for part in text.split(",")]
