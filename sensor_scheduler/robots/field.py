"""A field document, and the model that it gives for the robots' latest odometry."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS, MAX_STATES
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.documents import errors_from, read_document
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.source import SOURCE_KEYS, TIMING_KEYS, parse_topic
from sensor_scheduler.robots.grid import Dynamics, Grid
from sensor_scheduler.robots.motion import Motion, Patrol

_REQUIRED = ("dt", "grid", "diffusion", "decay", "noise", "sensors")
_KEYS = (*_REQUIRED, "noise_length", "mean", "patrols", "format")
_PASSED_ON = ("energy", *SOURCE_KEYS, *TIMING_KEYS)
_PATROL_KEYS = ("odometry", "speed", "waypoints")


@dataclass(frozen=True)
class FieldSensor:
    """Reads the field where its robot is, or at a fixed place."""

    name: str
    V: float
    odometry: str | None  # its robot's topic
    position: tuple[float, float] | None
    keys: Mapping[str, Any]  # those that go into the model as they are


@dataclass(frozen=True, eq=False)
class Field:
    """The model's states are the field at the grid's points, less its mean."""

    dt: float
    grid: Grid
    dynamics: Dynamics
    mean: float
    sensors: tuple[FieldSensor, ...]
    patrols: Mapping[str, Patrol]  # by odometry topic; only the simulator uses them

    @property
    def odometry_topics(self) -> tuple[str, ...]:
        """Each robot's topic, once."""
        return tuple(dict.fromkeys(sensor.odometry for sensor in self.sensors if sensor.odometry))

    def positions(self, motions: Mapping[str, Motion], times: Floats) -> Floats:
        """Return times x sensors x 2 positions, with NaN for a sensor whose robot has no motion."""
        positions = np.full((len(times), len(self.sensors), 2), np.nan)
        for j, sensor in enumerate(self.sensors):
            if sensor.position is not None:
                positions[:, j] = sensor.position
            elif sensor.odometry and sensor.odometry in motions:
                positions[:, j] = motions[sensor.odometry].positions(times)
        return positions

    def rows(self, motions: Mapping[str, Motion], times: Floats) -> Floats:
        """Return C, as times x sensors x states. A sensor that is off the grid, or has no motion, gets zeros."""
        weights = self.grid.weights(self.positions(motions, times).reshape(-1, 2))
        return weights.reshape(len(times), len(self.sensors), -1)

    def model(self, motions: Mapping[str, Motion], stamp: float, steps: int) -> Model:
        """Return the model for `steps` steps from `stamp`, with each robot where it will be in the middle of each."""
        return parse_model(self.dynamics._asdict() | self._changing_keys(motions, stamp, steps), "field")

    def model_text(self, motions: Mapping[str, Motion], stamp: float, steps: int) -> str:
        """Return the same as a JSON document."""
        return f"{json.dumps(self._changing_keys(motions, stamp, steps))[:-1]}, {self._dynamics_text[1:]}"

    @cached_property
    def _dynamics_text(self) -> str:
        """Nearly all of a model's text, so it is written once."""
        return json.dumps({key: matrix.tolist() for key, matrix in self.dynamics._asdict().items()})

    def _changing_keys(self, motions: Mapping[str, Motion], stamp: float, steps: int) -> dict[str, Any]:
        C = self.rows(motions, stamp + self.dt * (np.arange(steps) + 0.5))
        # A lost sensor stays in the model, so that `measurements` keeps its layout and the ledger its account.
        # It tells nothing, and its reading scatters as the field does at a place unknown.
        scatter = np.where(C.any(axis=2), 0, np.diag(self.dynamics.P0).mean())
        sensors = [
            {
                "name": sensor.name,
                **sensor.keys,
                "C": C[:, j, None].tolist(),
                "V": (sensor.V + scatter[:, j, None, None]).tolist() if scatter[:, j].any() else sensor.V,
                "offset": self.mean,
            }
            for j, sensor in enumerate(self.sensors)
        ]
        return {"format": values.FORMAT, "dt": self.dt, "stamp": stamp, "sensors": sensors}


def read_field(path: str | Path) -> Field:
    """Read a field file."""
    document = read_document(path)
    with errors_from(path):
        return parse_field(document)


def parse_field(document: Any, where: str = "field") -> Field:
    """Read a field document."""
    given = values.mapping(document, where, _KEYS, _REQUIRED)
    dt = values.positive(given["dt"], f"{where}.dt")
    grid = _parse_grid(given["grid"], f"{where}.grid")
    listed = values.sequence(given["sensors"], f"{where}.sensors")
    values.integer(len(listed), f"{where}: the number of sensors", 1, MAX_SENSOR_ROWS)
    sensors = tuple(_parse_sensor(entry, f"{where}.sensors[{j}]", grid) for j, entry in enumerate(listed))
    diffusion = values.number(given["diffusion"], f"{where}.diffusion", 0)
    decay, noise = (values.positive(given[key], f"{where}.{key}") for key in ("decay", "noise"))
    length = values.number(given.get("noise_length", 0), f"{where}.noise_length", 0)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            dynamics = grid.dynamics(dt, diffusion, decay, noise, length)
    except ArithmeticError:
        raise InputError(f"{where}: the spacing, diffusion, decay and noise differ too much in size") from None
    field = Field(
        dt=dt,
        grid=grid,
        dynamics=dynamics,
        mean=values.number(given.get("mean", 0), f"{where}.mean"),
        sensors=sensors,
        patrols=_parse_patrols(given.get("patrols", []), f"{where}.patrols", sensors),
    )
    field.model({}, 0.0, 1)  # refuses the keys that are passed on, here and not on the scheduler
    return field


def _parse_grid(value: Any, where: str) -> Grid:
    given = values.mapping(value, where, ("shape", "spacing", "origin"), ("shape", "spacing"))
    along_x, along_y = (values.integer(size, f"{where}.shape", 1) for size in _pair(given["shape"], f"{where}.shape"))
    values.integer(along_x * along_y, f"{where}: the number of points", 1, MAX_STATES)
    spacing = values.positive(given["spacing"], f"{where}.spacing")
    return Grid((along_x, along_y), spacing, _pair(given.get("origin", (0, 0)), f"{where}.origin"))


def _parse_sensor(value: Any, where: str, grid: Grid) -> FieldSensor:
    given = values.mapping(value, where, ("name", "V", "odometry", "position", *_PASSED_ON), ("name", "V"))
    if ("odometry" in given) == ("position" in given):
        raise InputError(f"{where} needs either `odometry`, its robot's topic, or a fixed `position`, and not both")
    position = _pair(given["position"], f"{where}.position") if "position" in given else None
    if position is not None and not grid.covers(position):
        raise InputError(f"{where}.position {list(position)} is off the grid")
    return FieldSensor(
        name=values.name(given["name"], f"{where}.name"),
        V=values.positive(given["V"], f"{where}.V"),
        odometry=parse_topic(given["odometry"], f"{where}.odometry") if "odometry" in given else None,
        position=position,
        keys={key: given[key] for key in _PASSED_ON if key in given},
    )


def _parse_patrols(value: Any, where: str, sensors: tuple[FieldSensor, ...]) -> dict[str, Patrol]:
    topics = [sensor.odometry for sensor in sensors if sensor.odometry]
    patrols = {}
    for i, entry in enumerate(values.sequence(value, where)):
        given = values.mapping(entry, f"{where}[{i}]", _PATROL_KEYS, _PATROL_KEYS)
        topic = values.name(given["odometry"], f"{where}[{i}].odometry")
        if topic not in topics:
            raise InputError(f"{where}[{i}].odometry {topic!r} is no sensor's; {values.suggestion(topic, topics)}")
        if topic in patrols:
            raise InputError(f"{where}[{i}] is a second patrol for {topic!r}")
        waypoints = matrices.array(given["waypoints"], f"{where}[{i}].waypoints")
        if waypoints.shape[1:] != (2,):
            raise InputError(f"{where}[{i}].waypoints must be a list of [x, y]")
        patrols[topic] = Patrol(waypoints, values.number(given["speed"], f"{where}[{i}].speed", 0))
    return patrols


def _pair(value: Any, where: str) -> tuple[float, float]:
    pair = matrices.array(value, where)
    if pair.shape != (2,):
        raise InputError(f"{where} must be two numbers, for x and y")
    return float(pair[0]), float(pair[1])
