"""The linear system and its sensors: x' = A x + B u + w, and y = C x + offset + v."""

import copy
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS, MAX_STATES
from sensor_scheduler.problem import matrices, values
from sensor_scheduler.problem.sensor import Sensor, SensorSet
from sensor_scheduler.problem.source import SOURCE_KEYS, TIMING_KEYS, Timing, parse_source, parse_timing

_MODEL_KEYS = ("A", "B", "W", "P0", "x0", "states", "angles", "sensors", "C", "V", "dt", "stamp", "format")
_SENSOR_KEYS = ("name", "C", "V", "offset", "energy", *SOURCE_KEYS, *TIMING_KEYS)
_UNHINTED = Timing()
ANGLE_NAME = re.compile(r"(^|[^A-Za-z])(yaw|roll|pitch)$")  # rover/yaw and base_yaw, but not payroll


class Stage(NamedTuple):
    """One step's matrices: its readings use C and V, then A and W lead to the next step."""

    A: Floats
    W: Floats
    C: Floats
    V: Floats


@dataclass(frozen=True, eq=False)
class Model(SensorSet):
    """A, W, C and V hold one matrix per step, the last repeating; each has its own number of steps."""

    A: Floats  # steps x n x n
    W: Floats  # steps x n x n
    C: Floats  # steps x rows x n
    V: Floats  # steps x rows x rows
    P0: Floats  # n x n, before the first step's readings
    x0: Floats
    offset: Floats  # per row
    sensors: tuple[Sensor, ...]
    B: Floats | None = None
    states: tuple[str, ...] | None = None
    dt: float | None = None  # seconds in a step
    stamp: float | None = None  # when the series start
    angles: frozenset[str] = frozenset()  # further states that wrap

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.P0)

    @cached_property
    def wrapped(self) -> Bools:
        """The states that wrap at π: those listed under `angles`, and those that are named as angles.

        A name is not enough where the state is drawn to a sensor's offset. That is how `fit` models any column, in
        any unit, and a stored model of a column of degrees called pitch must keep its meaning.
        """
        names = self.states or ("",) * self.n
        wrapped = np.array([bool(ANGLE_NAME.search(name)) for name in names])
        if wrapped.any():
            wrapped &= (self.A[-1].diagonal() == 1) | ~self.C[-1][self.offset != 0].any(0)
        return wrapped | np.array([name in self.angles for name in names])

    @cached_property
    def periods(self) -> Floats:
        """The period of each row's readings, or 0. A row has one if it reads an angle alone, or adds whole angles."""
        if not self.wrapped.any():
            return np.zeros(self.rows)
        last = np.abs(self.C[-1])
        angles = last[:, self.wrapped]
        alone, whole = np.count_nonzero(last, axis=1) == 1, np.isin(angles, (0, 1)).all(1)
        return np.where(alone | whole, 2 * np.pi * angles.max(1), 0.0)

    def state_names(self, chosen: Bools) -> list[str]:
        """Name some states, for people."""
        return [self.states[i] if self.states else f"state {i}" for i in np.flatnonzero(chosen).tolist()]

    def stage(self, k: int) -> Stage:
        """Return the matrices of step k, from 0."""
        return Stage(*[series[k if k < len(series) else -1] for series in (self.A, self.W, self.C, self.V)])

    def starting_at(self, k: int, P0: Floats) -> "Model":
        """Return the same system from step k on, with a new prior covariance."""
        later = copy.copy(self)  # unlike `replace`, this keeps what is cached, which the sensors alone decide
        for key in Stage._fields:
            if len(series := getattr(self, key)) > 1:
                vars(later)[key] = series[min(k, len(series) - 1) :]
        vars(later)["P0"] = P0
        return later


def parse_model(document: Any, where: str = "model") -> Model:
    """Read a model document that gives matrices."""
    given = values.mapping(document, where, _MODEL_KEYS, required=("A", "W", "P0"))
    entries = _sensor_entries(given, where)
    blocks = [matrices.series(entry["C"], f"{place}.C") for place, entry in entries]
    A = matrices.array(given["A"], f"{where}.A")
    n = values.integer(A.shape[-1] if A.ndim else blocks[0].shape[2], f"{where}: the number of states", 1, MAX_STATES)
    because = f"A has {n} states" if A.ndim else f"{entries[0][0]}.C has {n} columns"
    A = matrices.square_series(A, f"{where}.A", n, "it must be square")
    for (place, _), block in zip(entries, blocks, strict=True):
        if block.shape[2] != n:
            raise InputError(f"{place}.C has {block.shape[2]} columns, but {because}")
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    rows = values.integer(edges[-1], f"{where}: the number of sensor rows", 1, MAX_SENSOR_ROWS)
    sensors = tuple(_parse_sensor(entry, place, slice(*edges[j : j + 2])) for j, (place, entry) in enumerate(entries))
    values.require_distinct([sensor.name for sensor in sensors], f"{where}.sensors")

    C = matrices.zero_series(max(map(len, blocks)), rows, n, f"{where}.C")
    offset = np.zeros(rows)
    for sensor, block, (place, entry) in zip(sensors, blocks, entries, strict=True):
        _fill(C[:, sensor.rows], block)
        if "offset" in entry:
            size = block.shape[1]
            offset[sensor.rows] = matrices.vector(entry["offset"], f"{place}.offset", size, f"C has {size} rows")
    states = _parse_states(given["states"], f"{where}.states", n, because) if "states" in given else None
    return Model(
        A=A,
        W=matrices.covariance_series(given["W"], f"{where}.W", n, because),
        C=C,
        V=_parse_noise(given, entries, sensors, where),
        P0=matrices.single(matrices.covariance_series(given["P0"], f"{where}.P0", n, because), f"{where}.P0"),
        x0=matrices.vector(given.get("x0", 0), f"{where}.x0", n, because),
        offset=offset,
        sensors=sensors,
        B=_parse_input_matrix(given["B"], f"{where}.B", n, because) if "B" in given else None,
        states=states,
        angles=_parse_angles(given.get("angles", ()), f"{where}.angles", states),
        dt=values.positive(given["dt"], f"{where}.dt") if "dt" in given else None,
        stamp=values.number(given["stamp"], f"{where}.stamp", 0) if "stamp" in given else None,
    )


def _sensor_entries(given: dict[str, Any], where: str) -> list[tuple[str, dict[str, Any]]]:
    """Return each sensor's place and mapping, spelling out the paper's form with one sensor per row of C."""
    if ("sensors" in given) == ("C" in given):
        raise InputError(f"{where} needs either `sensors`, or `C` and `V` with one sensor per row, and not both")
    if "C" in given:
        if "V" not in given:
            raise InputError(f"{where}.V is missing")
        C = matrices.series(given["C"], f"{where}.C")
        rows = values.integer(C.shape[1], f"{where}: the number of sensor rows", 1, MAX_SENSOR_ROWS)
        return [(where, {"name": f"s{j}", "C": C[:, j : j + 1]}) for j in range(rows)]
    listed = values.sequence(given["sensors"], f"{where}.sensors")
    values.integer(len(listed), f"{where}: the number of sensors", 1, MAX_SENSOR_ROWS)
    required = ("name", "C") if "V" in given else ("name", "C", "V")
    places = (f"{where}.sensors[{j}]" for j in range(len(listed)))
    return [(at, values.mapping(entry, at, _SENSOR_KEYS, required)) for at, entry in zip(places, listed, strict=True)]


def _parse_sensor(entry: dict[str, Any], where: str, rows: slice) -> Sensor:
    return Sensor(
        name=values.name(entry["name"], f"{where}.name"),
        rows=rows,
        energy=values.number(entry.get("energy", 1.0), f"{where}.energy", 0),
        source=parse_source(entry, where, rows.stop - rows.start),
        timing=_UNHINTED if entry.keys().isdisjoint(TIMING_KEYS) else parse_timing(entry, where),
    )


def _parse_noise(
    given: dict[str, Any], entries: list[tuple[str, dict[str, Any]]], sensors: tuple[Sensor, ...], where: str
) -> Floats:
    rows = sensors[-1].rows.stop
    if "V" in given:
        return matrices.covariance_series(
            given["V"], f"{where}.V", rows, f"the sensors have {rows} rows", definite=True
        )
    blocks = []
    for sensor, (place, entry) in zip(sensors, entries, strict=True):
        size = sensor.rows.stop - sensor.rows.start
        blocks.append(matrices.covariance_series(entry["V"], f"{place}.V", size, f"C has {size} rows", definite=True))
    V = matrices.zero_series(max(map(len, blocks)), rows, rows, f"{where}.V")
    for sensor, block in zip(sensors, blocks, strict=True):
        _fill(V[:, sensor.rows, sensor.rows], block)
    return V


def _fill(target: Floats, series: Floats) -> None:
    target[: len(series)] = series
    target[len(series) :] = series[-1]


def _parse_input_matrix(value: Any, where: str, n: int, because: str) -> Floats:
    B = matrices.array(value, where)
    if B.ndim != 2:
        return matrices.single(matrices.square_series(B, where, n, because), where)
    if len(B) != n:
        raise InputError(f"{where} has {len(B)} rows, but {because}")
    return B


def _parse_states(value: Any, where: str, n: int, because: str) -> tuple[str, ...]:
    states = values.names(value, where)
    if len(states) != n:
        raise InputError(f"{where} has {len(states)} names, but {because}")
    values.require_distinct(states, where)
    return states


def _parse_angles(value: Any, where: str, states: tuple[str, ...] | None) -> frozenset[str]:
    angles = values.names(value, where)
    for i, name in enumerate(angles):
        if name not in (states or ()):
            advice = values.suggestion(name, states) if states else "name the states under `states`"
            raise InputError(f"{where}[{i}] {name!r} is not a state; {advice}")
    return frozenset(angles)
