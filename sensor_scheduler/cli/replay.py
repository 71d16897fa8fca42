"""`replay`: the closed loop on a recording."""

import argparse
from dataclasses import replace

import numpy as np

from sensor_scheduler.cli.options import load_scenario, whole
from sensor_scheduler.cli.output import note
from sensor_scheduler.cli.recordings import add_recording_options, read_recording
from sensor_scheduler.cli.runs import add_run_options, compare
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.run import Playback, replay
from sensor_scheduler.offline.wording import count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a scenario file")
    add_recording_options(parser)
    parser.add_argument("--steps", type=whole(1), metavar="N", help="default: to the end")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.model, args, needs_budget=not args.sweep)
    recording = read_recording(args, scenario.model.sensors, scenario.model.dt)[: args.steps]
    if not np.isfinite(recording.values).any():
        raise InputError(f"{args.data}: the sensors have no readings in these {count(len(recording), 'step')}")
    for text in recording.notes:
        note(text)
    if args.steps and len(recording) < args.steps:
        note(f"the recording ends after {count(len(recording), 'step')}")
    if scenario.model.B is not None:
        note("the model has B, but a recording has no control input, so u is taken as zero")
    playback = Playback(recording.values, start=recording.start)
    return compare(
        args,
        replace(scenario, model=replace(scenario.model, dt=recording.dt)),
        len(recording),
        lambda varied, settings, listener: replay(varied, playback, settings, listener),
        [args.model, args.data],
    )
