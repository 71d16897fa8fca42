"""`fit --model`: a team's own document, with its numbers learned from a bag."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sensor_scheduler.cli.output import note, print_json, print_table, printable, progress
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.calibration.calibrate import STAGES, Calibrated, calibrate
from sensor_scheduler.offline.calibration.changes import Change, as_typed, edited
from sensor_scheduler.offline.calibration.working_noise import SCHEDULES
from sensor_scheduler.offline.files import require_output
from sensor_scheduler.offline.model_file import write_model
from sensor_scheduler.offline.readers.recording import Span
from sensor_scheduler.offline.team_recording import read_team_recording
from sensor_scheduler.offline.wording import count
from sensor_scheduler.problem.documents import errors_from, read_document
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import parse_scenario
from sensor_scheduler.problem.system import parse_system


def run(args: argparse.Namespace) -> int:
    require_output(args.output, [args.data, args.model])
    if args.sensors:
        raise InputError("--model names its own topics, so it takes no --sensors")
    scenario, model, team = _read_rough(args.model, args.dt)
    recording = read_team_recording(args.data, team, Span(args.start, args.until), args.msg)
    for text in recording.notes:
        note(text)
    with errors_from(args.data), progress("calibrating", STAGES * len(team.robots)) as advance:
        result = calibrate(team, recording, lambda robots: [advance() for _ in range(robots)])
    for text in result.notes:
        note(text)
    model, changes = edited(model, team.with_mounts(recording.mounts), result.team)
    write_model(as_typed({**scenario, "model": model} if scenario else model), args.output)
    seconds = recording.end - recording.start
    if args.json:
        print_json(
            {
                "output": args.output,
                "start": recording.start,
                "seconds": seconds,
                "readings": len(recording.readings),
                "changes": [change._asdict() for change in changes],
                "unlearned": result.unlearned,
                "schedules": SCHEDULES,
                "accuracy": [accuracy._asdict() for accuracy in result.accuracy],
                "notes": [*recording.notes, *result.notes],
            }
        )
    else:
        print(f"Read {count(len(recording.readings), 'reading')} in {seconds:.0f} s.")
        print(f"Wrote {args.output}: {count(len(team.robots), 'robot')}, {count(len(changes), 'change')}.")
        _explain(changes, result)
    return 0


def _read_rough(path: str, dt: float | None) -> tuple[Mapping[str, Any], Mapping[str, Any], Team]:
    """Return the scenario around the model, if the file is one; the model; and its team."""
    scenario: Mapping[str, Any] = {}
    model = read_document(path)
    with errors_from(path):
        if isinstance(model, Mapping) and "model" in model:
            if isinstance(model["model"], str):
                raise InputError(f"this scenario keeps its model in {model['model']}; give that file as --model")
            parse_scenario(model, Path(path).parent)
            scenario, model = model, model["model"]
        if dt and isinstance(model, Mapping):
            model = {**model, "dt": dt}
        team = parse_system(model)
        if not isinstance(team, Team):
            raise InputError("--model takes a document of `robots`; to learn matrices, leave it out")
    return scenario, model, team


def _explain(changes: list[Change], result: Calibrated) -> None:
    owner = None
    for change in changes:
        if owner != change.owner:
            print(f"\n{printable(change.owner)}")
        owner = change.owner
        print(printable(f"  {change.key}: {_spelled(change.before)} -> {_spelled(change.after)}"))
    if result.unlearned:
        print("\nThe recording could not tell these, so they stay as they were:")
    for name, keys in result.unlearned.items():
        print(printable(f"  {name}: {', '.join(keys)}"))
    if result.accuracy:
        print()
        rows = [
            [robot, *(f"{error:#.3g} ({claim:#.3g})" for error, claim in zip(real, claimed, strict=True))]
            for robot, real, claimed in result.accuracy
        ]
        print_table(["RMSE here (claimed), m", *SCHEDULES], rows)


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_spelled(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_spelled, value))}]" if isinstance(value, list) else f"{value:g}"
