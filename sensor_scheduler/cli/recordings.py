"""The recording that `fit`, `replay` and `demo` read, and its options."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace

from sensor_scheduler.cli.options import whole
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bag import read_bag
from sensor_scheduler.offline.readers.bags.storage import is_bag
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.readers.recording import Recording, Span, column_names
from sensor_scheduler.offline.readers.tables.options import NONE, pick
from sensor_scheduler.offline.readers.tables.times import UNITS
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.sensor import Sensor

TABLE_SHAPE = ("header", "time", "long", "columns")
_TABLE_SPELLING = ("encoding", "decimal", "time_format")


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add DATA, the span to read, and the options for reading it."""
    parser.add_argument("data", metavar="DATA", help="a table of readings, such as a CSV file, or a bag")
    parser.add_argument("--from", dest="start", metavar="TIME", help="the first time to read")
    parser.add_argument("--until", metavar="TIME", help="the first time not to read")
    add_csv_options(parser)


def add_csv_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that replace the reader's guesses."""
    about = "Needed only where a guess is wrong or refused. COLUMNS are names, globs or numbers, with commas."
    add = parser.add_argument_group("reading the file", about).add_argument
    add("--header", type=whole(0), metavar="LINE", help="the line that holds the names, or 0 for none")
    add("--time", metavar="COLUMNS", help="the time or its parts, or none if each row is one step")
    add("--time-format", metavar="FORMAT", help=f"a pattern such as '%%d/%%m/%%Y %%H:%%M', or {', '.join(UNITS)}")
    add("--long", metavar="COLUMNS", help="what says whose reading a row is, or none for a wide table")
    add("--columns", metavar="COLUMNS", help="the readings")
    add("--missing", type=code, action="extend", metavar="CODE", help="a number that means no reading, or none")
    add("--degrees", metavar="COLUMNS", help="readings to fit as angles, which wrap at 360")
    add("--radians", metavar="COLUMNS", help="the same, for angles in radians")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="a code page, such as cp1250")
    add("--msg", action="append", default=[], metavar="PATH", help="a bag's .msg file, or a folder of them")


def code(text: str) -> list[float]:
    """Read --missing."""
    return [] if text == NONE else [float(text)]


def refuse_options(args: argparse.Namespace, options: Sequence[str], reason: str) -> None:
    """Refuse options that would otherwise be ignored."""
    for option in options:
        if getattr(args, option) is not None:
            raise InputError(f"--{option} {reason}")


def read_recording(args: argparse.Namespace, sensors: Sequence[Sensor] | None, dt: float | None) -> Recording:
    """Read the sensors' rows, or with no sensors every column, in steps of `dt` or else the recording's own."""
    span, names = Span(args.start, args.until, dt), column_names(sensors or ())
    if is_bag(args.data):
        refuse_options(args, TABLE_SHAPE, "is for tables, and this is a bag")
        recording = read_bag(args.data, sensors or (), span, args.msg, args.missing)
    else:
        options = {option: getattr(args, option) for option in (*TABLE_SHAPE, *_TABLE_SPELLING)}
        recording = read_csv(args.data, span, missing=args.missing, sensors=names, **options)
    with errors_from(args.data):
        recording = recording.columns(names) if sensors else recording
        periods = dict(recording.periods)
        for option, text, period in (("--degrees", args.degrees, 360.0), ("--radians", args.radians, math.tau)):
            periods |= {recording.names[j]: period for j in (pick(text, recording.names, option) if text else ())}
    return replace(recording, periods=periods)
