"""The recording that `fit` and `replay` read, and its options."""

import argparse
from collections.abc import Sequence

from sensor_scheduler.offline.readers.bag import read_bag
from sensor_scheduler.offline.readers.bags.storage import is_bag
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.readers.recording import Recording, Span, column_names
from sensor_scheduler.offline.readers.tables.times import UNITS
from sensor_scheduler.problem.documents import errors_from
from sensor_scheduler.problem.model import Sensor


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add DATA, the span to read, and the CSV options."""
    parser.add_argument("data", metavar="DATA", help="a CSV file with a column for each sensor, or a rosbag2 recording")
    parser.add_argument("--from", dest="start", metavar="TIME", help="the first time to read")
    parser.add_argument("--until", metavar="TIME", help="the first time not to read")
    add_csv_options(parser)


def add_csv_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that settle an ambiguous CSV file."""
    add = parser.add_argument_group("CSV files", "Needed only where a file can be read in two ways.").add_argument
    add("--msg", action="append", default=[], metavar="PATH", help="a bag's .msg file, or their folder")
    add("--encoding", metavar="NAME", help="a code page, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--time-format", metavar="FORMAT", help=f"a pattern such as '%%d/%%m/%%Y %%H:%%M', or {', '.join(UNITS)}")


def read_recording(args: argparse.Namespace, sensors: Sequence[Sensor] | None, dt: float | None) -> Recording:
    """Read the sensors' rows, or with no sensors every column, in steps of `dt` or else the recording's own."""
    span = Span(args.start, args.until, dt)
    if is_bag(args.data):
        return read_bag(args.data, sensors or (), span, args.msg)
    recording = read_csv(args.data, span, encoding=args.encoding, decimal=args.decimal, time_format=args.time_format)
    with errors_from(args.data):
        return recording.columns(column_names(sensors)) if sensors else recording
