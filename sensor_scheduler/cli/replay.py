"""`replay`: the closed loop on a recording."""

import argparse
from dataclasses import replace

import numpy as np

from sensor_scheduler.cli.options import load_scenario, whole
from sensor_scheduler.cli.output import note
from sensor_scheduler.cli.recordings import add_recording_options, read_recording
from sensor_scheduler.cli.runs import Runner, add_run_options, compare
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.recording import Span
from sensor_scheduler.offline.run import Playback, replay, replay_team, team_steps
from sensor_scheduler.offline.team_recording import TeamRecording, read_team_recording
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.robot import Robot
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a scenario file")
    add_recording_options(parser)
    parser.add_argument("--steps", type=whole(1), metavar="N", help="default: to the end")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.model, args, needs_budget=not args.sweep)
    model = scenario.model
    model, steps, runner = _robots(args, model) if isinstance(model, Team) else _matrices(args, model)
    if args.steps and steps < args.steps:
        note(f"the recording ends after {count(steps, 'step')}")
    return compare(args, replace(scenario, model=model), steps, runner, [args.model, args.data])


def _matrices(args: argparse.Namespace, model: Model) -> tuple[System, int, Runner]:
    recording = read_recording(args, model.sensors, model.dt)[: args.steps]
    if not np.isfinite(recording.values).any():
        raise InputError(f"{args.data}: the sensors have no readings in these {count(len(recording), 'step')}")
    for text in filter(None, (recording.shape, *recording.notes)):
        note(text)
    if model.B is not None:
        note("the model has B, but a recording has no control input, so u is taken as zero")
    playback = Playback(recording.values, start=recording.start)
    return (
        replace(model, dt=recording.dt),
        len(recording),
        lambda varied, settings, listener: replay(varied, playback, settings, listener),
    )


def _robots(args: argparse.Namespace, team: Team) -> tuple[System, int, Runner]:
    recording = read_team_recording(args.data, team, Span(args.start, args.until), args.msg)
    for text in recording.notes:
        note(text)
    if not recording.truth:
        note("the recording has no `truth`, so only the predicted error is shown")
    if args.start is not None:  # `start` in the document is of the recording's beginning
        robots = tuple(_started_at_truth(robot, recording) for robot in team.robots)
        moved = [new.name for new, old in zip(robots, team.robots, strict=True) if new is not old]
        if moved:
            note(f"because of --from, the truth gives the `start` of {listing(moved)}")
        if others := [robot.name for robot in robots if robot.name not in moved]:
            note(f"there is no truth at --from for {listing(others)}, so `start` in the model must be of that time")
        team = replace(team, robots=robots)
    whole = team_steps(recording, team.dt or Settings.period)
    steps = min(args.steps or whole, whole)
    return (
        team,
        steps,
        lambda varied, settings, listener: replay_team(varied, recording, settings, listener, steps=steps),
    )


def _started_at_truth(robot: Robot, recording: TeamRecording) -> Robot:
    if (truth := recording.truth.get(robot.name)) is None:
        return robot
    pose = dict(zip(("x", "y", "z", "yaw"), truth.at(np.array([recording.start]))[0].tolist(), strict=True))
    known = {state: value for state, value in pose.items() if np.isfinite(value)}
    start = tuple(known.get(state, old) for state, old in zip(robot.motion.states, robot.start, strict=True))
    return replace(robot, start=start) if known else robot
