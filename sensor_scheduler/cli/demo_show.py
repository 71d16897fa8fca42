"""What the demo plays: the documents for the scheduler, and the readings that the simulator will give."""

import argparse
import csv
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.cli.output import note, progress
from sensor_scheduler.cli.recordings import read_recording
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.fit import STAGES, fit
from sensor_scheduler.offline.model_file import write_model
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.offline.readers.sensor_list import read_sensor_list
from sensor_scheduler.offline.run import Listener, Playback, is_unstable, replay, simulate
from sensor_scheduler.offline.scoring import StateScorer
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.documents import errors_from, parse_text, read_document
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.geometry import wrap
from sensor_scheduler.problem.scenario import Scenario, parse_scenario, read_scenario
from sensor_scheduler.problem.source import Timing
from sensor_scheduler.robots.worlds import EXAMPLES, open_world

_SECONDS = 25
_RATES = (5, 16)  # steps a second, for a short recording and for a long one


@dataclass(frozen=True, eq=False)
class Show(ABC):
    """A scenario, as a document and as parsed, and what happens in each of its steps."""

    title: str
    document: dict[str, Any]
    scenario: Scenario
    simulator: dict[str, Any]  # the parameters that make it play this
    steps: int

    @abstractmethod
    def squared_errors(self, record: StepRecord) -> Floats:
        """Return one for each robot, state or reading."""

    @abstractmethod
    def sent(self, records: list[StepRecord]) -> Iterator[set[str]]:
        """Yield the sensors that were on in each step, and had a reading to give within it."""

    @abstractmethod
    def run(self, settings: Settings, listener: Listener) -> None:
        """Play the same without ROS."""


@dataclass(frozen=True, eq=False)
class SimulatedShow(Show):
    """The error is against the true state, or for robots the true position."""

    seed: int

    def squared_errors(self, record: StepRecord) -> Floats:
        scores = StateScorer(self.scenario.model).score(record, self._truth[record.step])
        return np.full(scores["compared"], scores["error"] ** 2)

    def sent(self, records: list[StepRecord]) -> Iterator[set[str]]:
        # A sensor that is slow, late or lossy, or that must find its target, promises nothing.
        sensors = self.scenario.model.sensors
        sure = {sensor.name for sensor in sensors if sensor.timing == Timing() and not sensor.sees_targets}
        return (sure.intersection(record.active) for record in records)

    def run(self, settings: Settings, listener: Listener) -> None:
        simulate(self.scenario, self.steps, replace(settings, seed=self.seed), listener)

    @cached_property
    def _truth(self) -> list[Floats]:
        model, period = self.scenario.model, self.scenario.model.dt or 1.0
        simulation, off = Simulation(model, period, self.seed), np.zeros(model.m, bool)
        return [simulation.step(k * period, off).truth for k in range(self.steps)]


@dataclass(frozen=True, eq=False)
class RecordedShow(Show):
    """The error is against every reading, fused or not."""

    model: Model
    readings: Floats  # steps x rows

    def squared_errors(self, record: StepRecord) -> Floats:
        model, readings = self.model, self.readings[record.step]
        errors, angles = model.C[0] @ record.estimate + model.offset - readings, model.periods > 0
        errors[angles] = wrap(errors[angles], model.periods[angles])
        return np.asarray(errors[np.isfinite(readings)] ** 2)

    def sent(self, records: list[StepRecord]) -> Iterator[set[str]]:
        for record in records:
            readings = self.readings[record.step]
            yield {
                s.name for s in self.model.sensors if s.name in record.active and np.isfinite(readings[s.rows]).all()
            }

    def run(self, settings: Settings, listener: Listener) -> None:
        replay(self.scenario, Playback(self.readings), settings, listener)


def simulated_show(args: argparse.Namespace) -> Show:
    """Return the user's scenario, or else the fleet-tracking example."""
    path = Path(args.scenario or EXAMPLES / "fleet_tracking.yaml").absolute()
    scenario, document = read_scenario(path), read_document(path)
    if isinstance(document["model"], str):
        named = read_document(path.parent / document["model"])
        document["model"] = named.get("model", named)  # it may be another scenario's
    if args.budget is not None:
        scenario = _with_budget(document, args.budget)
    model = scenario.model
    if model.dt is None or is_unstable(model):
        raise InputError(f"{path}: the demo runs in real time and with no controller, so it needs `dt` and a stable A")
    simulator = {"scenario_file": str(path), "seed": args.seed}
    open_world(scenario_file=str(path))  # to refuse what cannot be played before any node starts
    title = f"Playing {count(model.m, 'sensor')} of {path.name}."
    if not args.scenario:
        title = f"Two drones and two rovers share one radio, too narrow for all of their {model.m} sensors."
    steps = args.steps or max(round(_SECONDS / model.dt), 2)
    return SimulatedShow(title, document, scenario, simulator, steps, args.seed)


def recorded_show(args: argparse.Namespace, folder: Path) -> Show:
    """Fit a model on the first half of a recording, and write it into `folder` with the second half, sped up."""
    listed = read_sensor_list(args.sensors) if args.sensors else None
    recording = read_recording(args, listed, args.dt)
    half = len(recording) // 2
    played = recording[half:][: args.steps or _SECONDS * _RATES[1]]
    with errors_from(f"{args.data}, first half"), progress("fitting", STAGES) as advance:
        # The simulator streams rows, so the node needs neither the sensors' topics nor their message types.
        fitted = fit(recording[:half], listed and [replace(sensor, source=None) for sensor in listed], advance)
    if not np.isfinite(played.values).any():
        raise InputError(f"{args.data}: there are no readings in the {count(len(played), 'step')} to be streamed")
    for text in filter(None, (recording.shape, *recording.notes, *fitted.notes)):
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
    readings = played.readings_for(fitted.model)
    return RecordedShow(title, document, scenario, simulator, len(readings), fitted.model, readings)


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
