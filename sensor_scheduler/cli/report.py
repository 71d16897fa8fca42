"""`report`: step logs as one HTML page."""

import argparse
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from sensor_scheduler.cli.output import print_json, progress
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.files import require_output, write_whole
from sensor_scheduler.offline.log_header import stretches
from sensor_scheduler.offline.report.trace import trace_of
from sensor_scheduler.offline.scoring import position_scores, true_positions
from sensor_scheduler.offline.team_recording import TeamRecording, read_team_recording
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.storage.step_log import read_log
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import read_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="from --log, or from the node")
    parser.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")
    add = parser.add_argument_group("truth", "To score the node's logs of robots.").add_argument
    add("--truth", metavar="BAG", help="a recording of the same run")
    add("--model", metavar="FILE", help="the model or scenario, whose robots name their `truth`")
    add("--msg", action="append", default=[], metavar="PATH", help="a bag's .msg file, or their folder")


def run(args: argparse.Namespace) -> int:
    require_output(args.output, [*args.logs, *filter(None, (args.truth, args.model))])
    truth = _read_truth(args) if args.truth or args.model else None
    traces = []
    with progress("drawing", len(args.logs) + 1) as advance:
        for name, path in zip(_names(args.logs), args.logs, strict=True):
            records = read_log(path)
            if truth:
                with errors_from(path):
                    _score(records, *truth)
            traces.append(trace_of(name, records))
            advance()
        from sensor_scheduler.offline.report.page import render  # Matplotlib is slow to load, for --help or an error

        write_whole(args.output, render(traces))
    if args.json:
        print_json({"output": args.output, "runs": [{"name": trace.name} | asdict(trace.summary) for trace in traces]})
    else:
        print(f"Wrote {args.output}: {count(len(traces), 'run')}. Open it in any browser.")
    return 0


def _read_truth(args: argparse.Namespace) -> tuple[Team, TeamRecording]:
    if not (args.truth and args.model):
        raise InputError("--truth and --model go together: the model says which of the bag's topics hold the truth")
    team = read_model(args.model)
    if not isinstance(team, Team) or not any(robot.truth for robot in team.robots):
        raise InputError(f"{args.model} has no robot with a `truth`")
    return team, read_team_recording(args.truth, team, definitions=args.msg)


def _score(records: list[StepRecord], team: Team, recording: TeamRecording) -> None:
    """Add the errors to each step that ran with this team's states."""
    scored = 0
    for header, span in stretches(records):
        if header.states == team.states:
            whole = [record for record in records[span] if len(record.estimate) == team.n]
            times = np.array([record.estimate_stamp for record in whole], float)
            for record, truth in zip(whole, true_positions(team, recording, times), strict=True):
                record.extra.update(position_scores(team, record, truth))
                scored += record.extra["compared"]
    if not scored:
        raise InputError("no step has both the states of --model and a time within the truth of --truth")


def _names(paths: list[str]) -> list[str]:
    """Name runs by their files, and by their folders too where that is what tells them apart."""
    stems = [Path(path).stem for path in paths]
    if len(set(stems)) == len(set(paths)):
        return stems
    common = os.path.commonpath([Path(path).absolute().parent for path in paths])
    return [os.path.relpath(path, common) for path in paths]
