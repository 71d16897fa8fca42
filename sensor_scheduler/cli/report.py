"""`report`: step logs as one HTML page."""

import argparse
import os
from dataclasses import asdict
from pathlib import Path

from sensor_scheduler.cli.output import print_json, progress
from sensor_scheduler.offline.files import require_output, write_whole
from sensor_scheduler.offline.report.trace import trace_of
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.storage.step_log import read_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="from --log, or from the node")
    parser.add_argument("-o", "--output", default="report.html", metavar="FILE", help="default: report.html")


def run(args: argparse.Namespace) -> int:
    require_output(args.output, args.logs)
    traces = []
    with progress("drawing", len(args.logs) + 1) as advance:
        for name, path in zip(_names(args.logs), args.logs, strict=True):
            traces.append(trace_of(name, read_log(path)))
            advance()
        from sensor_scheduler.offline.report.page import render  # Matplotlib is slow to load, for --help or an error

        write_whole(args.output, render(traces))
    if args.json:
        print_json({"output": args.output, "runs": [{"name": trace.name} | asdict(trace.summary) for trace in traces]})
    else:
        print(f"Wrote {args.output}: {count(len(traces), 'run')}. Open it in any browser.")
    return 0


def _names(paths: list[str]) -> list[str]:
    """Name runs by their files, and by their folders too where that is what tells them apart."""
    stems = [Path(path).stem for path in paths]
    if len(set(stems)) == len(set(paths)):
        return stems
    common = os.path.commonpath([Path(path).absolute().parent for path in paths])
    return [os.path.relpath(path, common) for path in paths]
