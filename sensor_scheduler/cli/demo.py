"""`demo`: the real nodes, as separate processes over DDS, beside two simpler policies on the same readings."""

import argparse
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rich.text import Text

from sensor_scheduler.arrays import Floats
from sensor_scheduler.cli.demo_nodes import DemoNodes, require_ros
from sensor_scheduler.cli.demo_show import RecordedShow, Show, recorded_show, simulated_show
from sensor_scheduler.cli.options import add_solver_options, checked, whole
from sensor_scheduler.cli.output import console, note, print_json, print_table, printable
from sensor_scheduler.cli.recordings import add_csv_options
from sensor_scheduler.offline.run import check, settings_for
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem import values

_BASELINES = ("greedy", "round_robin")
_MAX_STEPS = 100_000
_MARGIN = 38  # columns of a step's line that are not its mask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    play = parser.add_mutually_exclusive_group().add_argument
    play("--scenario", metavar="FILE", help="simulate this scenario (default: two drones and two rovers)")
    play("--data", metavar="DATA", help="fit on the first half of a recording, and stream its second")
    add("--sensors", metavar="FILE", help="with --data, as for `fit`")
    add("--dt", type=checked(values.positive), metavar="SECONDS", help="with --data, as for `fit`")
    add("--budget", metavar="TEXT", help="a budget document (default with --data: one sensor in twelve a step)")
    add("--steps", type=whole(1, _MAX_STEPS), metavar="N", help="default: what takes about 25 seconds")
    add("--seed", type=whole(0, 2**32), default=0, metavar="N", help="of the simulated team's noise (default: 0)")
    add_csv_options(parser)
    add_solver_options(parser, "half a step")
    parser.set_defaults(start=None, until=None)


def run(args: argparse.Namespace) -> int:
    require_ros()
    with tempfile.TemporaryDirectory(prefix="sensor_scheduler_demo_") as folder:
        show = recorded_show(args, Path(folder)) if args.data else simulated_show(args)
        settings = Settings(solver=args.solver, time_limit=args.time_limit, gap=args.gap, threads=args.threads)
        settings = settings_for(show.scenario, settings)
        check(show.scenario, settings)
        with closing(DemoNodes(show, settings, Path(folder))) as nodes:
            records = _watch(nodes, show, quiet=args.json)
    if not records:
        raise ChildProcessError("this machine is too busy: the node missed every step")
    counts, steps = _shortfalls(show, records, args.solver), {record.step for record in records}
    runs = [_figures(show, "optimal", records)]
    for policy in _BASELINES:
        baseline: list[StepRecord] = []
        show.run(replace(settings, policy=policy), baseline.append)
        runs.append(_figures(show, policy, [record for record in baseline if record.step in steps]))
    if args.json:
        print_json(runs[0] | counts | {"runs": runs})
    else:
        _print_runs(show, runs, len(records))
    return int(any(record.conflicts for record in records))


def _watch(nodes: DemoNodes, show: Show, *, quiet: bool) -> list[StepRecord]:
    """Run the nodes, and print a line for each step as it ends."""
    screen, names = console(stderr=quiet), show.scenario.model.names
    screen.print(printable(show.title))
    screen.print(f"Starting scheduler_node and simulator_node in {nodes.namespace}, on ROS_DOMAIN_ID={nodes.domain}.")
    nodes.start()
    if not quiet:
        screen.print(f"\n{'step':>5}  {'error':>7}  {'plan':<17}  sensors on", style="bold")
    records = []
    for record in nodes.records():
        records.append(record)
        if not quiet:
            screen.print(_line(record, names, _rms(show.squared_errors(record)), screen.width))
    return records


def _line(record: StepRecord, names: tuple[str, ...], error: float, width: int) -> Text:
    plan = record.solver
    if record.status == "optimal":
        plan += ", optimal"
    elif record.gap is not None and record.gap < 0.995:  # any more, and no bound was reached in time
        plan += f", gap {record.gap:.0%}" if record.gap >= 0.01 else ", gap <1%"
    shown = "-" if np.isnan(error) else f"{error:#.3g}"  # a recording's row may be empty
    line = Text(f"{record.step:5}  {shown:>7}  {plan:<17}  ")
    on, off = "█·" if "utf" in (sys.stdout.encoding or "").lower() else "#."
    # Where there are more sensors than columns, a column stands for several.
    for group in np.array_split(np.isin(names, record.active), min(len(names), max(width - _MARGIN, 10))):
        line.append(*((on, "green") if group.any() else (off, "dim")))
    line.append("  " + printable(" ".join(record.active)))
    line.truncate(width - 1, overflow="crop")
    return line


def _shortfalls(show: Show, records: list[StepRecord], solver: str) -> dict[str, Any]:
    """Say where the node's run fell short of an undisturbed one, and return the counts."""
    missed = show.steps - len(records)
    lost = sum(len(sent.difference(r.fused)) for sent, r in zip(show.sent(records), records, strict=True))
    if missed or lost:
        note(f"this machine is busy: the node missed {count(missed, 'step')} and {count(lost, 'reading')}")
    if late := sum(record.solver != solver for record in records[1:]):  # the first mask is never planned ahead
        note(f"{solver} had no plan in time for {count(late, 'step')}, so the node used a fallback")
    for conflict in list(dict.fromkeys(conflict for record in records for conflict in record.conflicts))[:5]:
        note(conflict)
    return {"steps": len(records), "missed_steps": missed, "lost_readings": lost, "fallback_steps": late}


def _figures(show: Show, policy: str, records: list[StepRecord]) -> dict[str, Any]:
    return {
        "policy": policy,
        "rmse": _rms(np.concatenate([show.squared_errors(record) for record in records])),
        "mean_trace": np.mean([record.variance.sum() for record in records]),
        "sensors_per_step": np.mean([len(record.active) for record in records]),
    }


def _print_runs(show: Show, runs: list[dict[str, Any]], steps: int) -> None:
    truth = "every reading, fused or not" if isinstance(show, RecordedShow) else "the truth"
    print(f"\nThe error against {truth}, over {count(steps, 'step')} with the same readings and budget:\n")
    labels = {"optimal": "optimal (the node)", "round_robin": "round robin"}
    rows = [
        [labels.get(policy, policy), f"{rmse:#.4g}", f"{trace:#.4g}", f"{sensors:.2f}"]
        for policy, rmse, trace, sensors in (run.values() for run in runs)
    ]
    print_table(["policy", "RMSE", "mean trace", "sensors"], rows)


def _rms(squares: Floats) -> float:
    return float(np.sqrt(np.mean(squares))) if squares.size else np.nan
