"""`fit`: a model from a recording."""

import argparse
import math
from dataclasses import asdict

import numpy as np

from sensor_scheduler.cli.options import checked
from sensor_scheduler.cli.output import note, print_json, print_table, printable, progress
from sensor_scheduler.cli.recordings import TABLE_SHAPE, add_recording_options, read_recording, refuse_options
from sensor_scheduler.offline.files import require_output
from sensor_scheduler.offline.fit import STAGES, Fit, fit
from sensor_scheduler.offline.model_file import write_model
from sensor_scheduler.offline.readers.sensor_list import read_sensor_list
from sensor_scheduler.offline.wording import count
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import errors_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="MODEL", help="the file to write: YAML, or JSON if it ends in .json")
    add_recording_options(parser)
    add("--sensors", metavar="FILE", help="the sensors' names, topics, types and fields; a bag needs it")
    add("--model", metavar="ROUGH", help="a document of `robots` to calibrate from a bag, in place of fitting matrices")
    add("--dt", type=checked(values.positive), metavar="SECONDS", help="the step (default: the recording's own)")


def run(args: argparse.Namespace) -> int:
    if args.model:
        from sensor_scheduler.cli import calibrate  # its optimisers are slow to import

        refuse_options(
            args, (*TABLE_SHAPE, "missing", "degrees", "radians"), "is for fitting matrices, not for --model"
        )
        return calibrate.run(args)
    require_output(args.output, filter(None, [args.data, args.sensors]))
    sensors = read_sensor_list(args.sensors) if args.sensors else None
    recording = read_recording(args, sensors, args.dt)
    if not args.json:
        print(printable(recording.shape), flush=True)
    for text in recording.notes:
        note(text)
    with errors_from(args.data), progress("fitting", STAGES) as advance:
        result = fit(recording, sensors, advance)
    for text in result.notes:
        note(text)
    write_model(result.document, args.output)
    missing = float(np.isnan(recording.values).mean())
    if args.json:
        print_json(
            {
                "output": args.output,
                "sensors": result.model.names,
                "states": result.model.n,
                "shape": recording.shape,
                "steps": len(recording),
                "start": recording.start,
                "dt": recording.dt,
                "missing": missing,
                "regularisation": asdict(result.regularisation),
                "prediction_rmse": asdict(result.prediction),
                "notes": [*recording.notes, *result.notes],
            }
        )
    else:
        print(f"Read {count(len(recording), 'step')} of {recording.dt:g} s, with {missing:.1%} of readings missing.")
        print(f"Wrote {args.output}: {count(result.model.m, 'sensor')}, {count(result.model.n, 'state')}.")
        _explain(result)
    return 0


def _explain(result: Fit) -> None:
    chosen = ", ".join(f"{name} {value:g}" for name, value in asdict(result.regularisation).items())
    print(f"Validation chose {chosen}.\n")
    scores = result.prediction
    rows = {"this model": scores.model, "the last reading": scores.last_reading, "each column's mean": scores.mean}
    if not math.isnan(scores.model):
        print_table(["one step ahead, held out", "RMSE"], [[name, f"{rmse:#.4g}"] for name, rmse in rows.items()])
