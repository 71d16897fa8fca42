"""What the demo plays: the documents for the scheduler, and the readings that the simulator will give."""

import argparse
import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.cli.output import note, progress
from sensor_scheduler.cli.recordings import read_recording
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.fit import STAGES, fit
from sensor_scheduler.offline.model_file import write_model
from sensor_scheduler.offline.plant import simulate
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.offline.run import Playback
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.documents import errors_from, parse_text, read_document
from sensor_scheduler.problem.scenario import Scenario, parse_scenario
from sensor_scheduler.robots.worlds import EXAMPLES

_SECONDS = 25
_RATES = (5, 16)  # steps a second, for a short recording and for a long one


@dataclass(frozen=True, eq=False)
class Show:
    """A scenario with the default objective, as a document and as parsed, and each step's readings."""

    title: str
    document: dict[str, Any]
    scenario: Scenario
    playback: Playback
    simulator: dict[str, Any]  # the parameters that make it play those readings

    def errors(self, record: StepRecord) -> Floats:
        """Return the estimate's error in each state where there is truth, and else in each reading."""
        if self.playback.truth is not None:
            return np.asarray(record.estimate - self.playback.truth[record.step])
        model, readings = self.scenario.model, self.playback.readings[record.step]
        return np.asarray(model.C[0] @ record.estimate + model.offset - readings)[np.isfinite(readings)]

    def available(self, record: StepRecord) -> set[str]:
        """Return the sensors that were on in a step, and had a reading to give."""
        readings, sensors = self.playback.readings[record.step], self.scenario.model.sensors
        return {s.name for s in sensors if s.name in record.active and np.isfinite(readings[s.rows]).all()}


def simulated_show(args: argparse.Namespace) -> Show:
    """Return the fleet-tracking example."""
    path = EXAMPLES / "fleet_tracking.yaml"
    document = read_document(path)
    scenario = _with_budget(document, args.budget)
    states, readings = simulate(scenario.model, args.steps or round(_SECONDS / (scenario.model.dt or 1)), args.seed)
    title = f"Two drones and two rovers share one radio, too narrow for all of their {scenario.model.m} sensors."
    return Show(title, document, scenario, Playback(readings, states), {"scenario_file": str(path), "seed": args.seed})


def recorded_show(args: argparse.Namespace, folder: Path) -> Show:
    """Fit a model on the first half of a recording, and write it into `folder` with the second half, sped up."""
    recording = read_recording(args, None, None)
    half = len(recording) // 2
    played = recording[half:][: args.steps or _SECONDS * _RATES[1]]
    with errors_from(f"{args.data}, first half"), progress("fitting", STAGES) as advance:
        fitted = fit(recording[:half], None, advance)
    if not np.isfinite(played.values).any():
        raise InputError(f"{args.data}: there are no readings in the {count(len(played), 'step')} to be streamed")
    for text in (*recording.notes, *fitted.notes):
        note(text)

    rate = _RATES[1] if args.steps else int(np.clip(round(len(played) / _SECONDS), *_RATES))
    sensors = fitted.model.m
    per_step = max(1, round(sensors / 12))
    model = fitted.document | {"dt": 1 / rate}
    document = {"model": model, "budget": {"per_step": per_step}}
    scenario = _with_budget(document, args.budget)
    model_file, data_file = folder / "model.json", folder / "readings.csv"
    write_model(model, model_file)
    _write_csv(played, 1 / rate, data_file)
    title = (
        f"Fitted {count(sensors, 'sensor')} on {count(half, 'step')}. Streaming the next {len(played):,}, "
        f"{rate} a second, under the budget {args.budget or f'per_step: {per_step}'}."
    )
    simulator = {"scenario_file": str(model_file), "data_file": str(data_file)}
    return Show(title, document, scenario, Playback(played.readings_for(scenario.model)), simulator)


def _with_budget(document: dict[str, Any], budget: str | None) -> Scenario:
    if budget is not None:
        document["budget"] = parse_text(budget, "--budget")
    return parse_scenario(document, EXAMPLES)


def _write_csv(recording: Recording, dt: float, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time (s)", *recording.names])
        for step, row in enumerate(recording.values.tolist()):
            writer.writerow([step * dt, *("" if np.isnan(cell) else cell for cell in row)])
