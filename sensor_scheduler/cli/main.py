"""Parse the command line, run one command, and turn its outcome into an exit status."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from sensor_scheduler import __version__, blas_threads
from sensor_scheduler.errors import InputError, SolverUnavailableError

# Each is a module of this package, with `add_arguments(parser)` and `run(args) -> int`, imported only when typed.
COMMANDS = {
    "solve": "find the best schedule for one horizon",
    "simulate": "run the closed loop on simulated truth",
    "size": "find what accuracy a mission's energy buys",
    "fit": "learn a model from a recording",
    "replay": "run the closed loop on a recording",
    "report": "draw step logs as one HTML page",
    "demo": "watch the real ROS 2 nodes schedule sensors",
}

_BAD_INPUT = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Read a command line. Like any argparse parser, exit on --help or a mistake."""
    parser = argparse.ArgumentParser(
        prog="sensor-scheduler",
        description="Choose which sensors a Kalman filter reads, within a budget.",
        epilog="Exit status: 0 for success, 1 for an infeasible problem, 2 for bad input, 130 after Ctrl-C.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name in words[:1]:
            module = importlib.import_module(f"sensor_scheduler.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")
            command.set_defaults(run=module.run)
    return parser.parse_args(words or ["--help"])


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, by default the process's own."""
    blas_threads.limit_process()
    words = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be beyond the terminal's alphabet
    try:
        args = parse_arguments(words)
        status = int(args.run(args))
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return _BROKEN_PIPE
    except (InputError, SolverUnavailableError, OSError) as error:
        _refuse(str(error), as_json="--json" in words)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    return status


def _refuse(message: str, *, as_json: bool) -> None:
    from sensor_scheduler.cli.output import print_json, printable  # NumPy must load after the threads are limited

    print(f"error: {printable(message)}", file=sys.stderr)
    if as_json:
        print_json({"error": message})
