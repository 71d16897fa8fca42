"""Check each reading, and find the step that it belongs to."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online.filtering.fixed_lag import Epoch, FixedLagFilter, Reading
from sensor_scheduler.online.sensors.health import Fault, Health
from sensor_scheduler.problem.model import Model

MAX_HELD_READINGS = 64  # for each sensor, of steps that have not begun


class ReadingRouter:
    """Files readings in the tracker's frames. What cannot be used is counted against its sensor, and never raises."""

    def __init__(self, fixed_lag: FixedLagFilter, health: Health) -> None:
        self.unknown = 0  # readings of sensors that are not in the model
        self.first_open = 0  # the oldest step whose record is not out yet
        self._filter, self._health = fixed_lag, health
        self._held: dict[str, deque[Reading]] = {}
        self._names: tuple[str, ...] = ()
        self._places: dict[str, int] = {}

    def add(self, name: str, values: ArrayLike, stamp: float | None, V: ArrayLike | None, now: float | None) -> None:
        """Take one sensor's reading."""
        if name not in self._health.sensors:
            self.unknown += 1
        elif (numbers := as_numbers(values)) is None or not (np.abs(numbers) <= MAX_MAGNITUDE).all():
            self._health.count(name, Fault.NOT_FINITE)
        else:
            noise = None if V is None else _as_noise(V, len(numbers))
            self._route(Reading(name, numbers, stamp or now, bool(stamp), noise), now)
            if V is not None and noise is None:
                self._health.count(name, Fault.COVARIANCE)

    def add_all(self, model: Model, values: Floats, stamp: float | None, now: float | None) -> None:
        """Take every row of a model at once. A sensor whose rows are all NaN is absent, which is no fault."""
        starts = [sensor.rows.start for sensor in model.sensors]
        usable = np.logical_and.reduceat(np.abs(values) <= MAX_MAGNITUDE, starts).tolist()
        for j in np.flatnonzero(np.logical_or.reduceat(~np.isnan(values), starts)).tolist():
            sensor = model.sensors[j]
            if usable[j]:
                self._route(Reading(sensor.name, values[sensor.rows], stamp or now, bool(stamp)), now)
            else:
                self._health.count(sensor.name, Fault.NOT_FINITE)

    def release(self) -> None:
        """File the readings that waited for the step that has just begun."""
        held, self._held = self._held, {}
        for name, readings in held.items():
            if name in self._health.sensors:
                for reading in readings:
                    self._route(reading, None, released=True)

    def _route(self, reading: Reading, now: float | None, *, released: bool = False) -> None:
        epochs, time = self._filter.epochs, reading.time
        newest = epochs[-1]
        if reading.stamped and time is not None:
            lead = time - (newest.start if now is None else now)
            if not abs(time) <= MAX_MAGNITUDE:
                self._health.count(reading.name, Fault.NOT_FINITE)
            elif lead > max(2 * (newest.end - newest.start), 0.1):
                self._health.count(reading.name, Fault.AHEAD, lead)
            elif newest.is_before(time):
                self._hold(reading)
            elif epoch := self._filter.at(time):
                self._file(reading, epoch)
            elif time >= epochs[0].start or epochs[0].step > 0:  # else it is from before the first step
                self._health.count(reading.name, Fault.LATE, -lead)
        elif not released and (newest.step < self.first_open or (time is not None and newest.is_before(time))):
            self._hold(reading)
        else:  # without a stamp, a reading never changes a step whose record is out
            epoch = None if time is None else self._filter.at(time)
            self._file(reading, epoch if epoch and epoch.step == self.first_open else newest)

    def _hold(self, reading: Reading) -> None:
        held = self._held.setdefault(reading.name, deque(maxlen=MAX_HELD_READINGS))
        if len(held) == MAX_HELD_READINGS:
            self._health.count(reading.name, Fault.SUPERSEDED)
        held.append(reading)

    def _file(self, reading: Reading, epoch: Epoch) -> None:
        if epoch.model.names is not self._names:
            self._names, self._places = epoch.model.names, {name: j for j, name in enumerate(epoch.model.names)}
        if (j := self._places.get(reading.name)) is None:  # it joined after that step
            return
        rows = epoch.model.sensors[j].rows
        if len(reading.values) != rows.stop - rows.start:
            self._health.count(reading.name, Fault.SIZE)
            return
        earlier = epoch.readings.get(j)
        if earlier and earlier.stamped and reading.stamped and earlier.time == reading.time:
            self._health.count(reading.name, Fault.DUPLICATE)
            return
        self._health.heard(reading.name)
        if earlier:
            self._health.count(reading.name, Fault.SUPERSEDED)
            if earlier.time is not None and reading.time is not None and reading.time < earlier.time:
                return
        if epoch.mask[j]:
            epoch.readings[j] = reading
            self._filter.rewind(epoch)


def as_numbers(values: ArrayLike) -> Floats | None:
    """Return a flat copy, or None where the values are not numbers."""
    try:
        return np.array(values, float).ravel()
    except (TypeError, ValueError, OverflowError):
        return None


def _as_noise(V: ArrayLike, size: int) -> Floats | None:
    """Return a covariance given in full or by its diagonal, or None unless it is positive definite."""
    entries = as_numbers(V)
    if entries is None or len(entries) not in (size, size * size) or not (np.abs(entries) <= MAX_MAGNITUDE).all():
        return None
    if len(entries) == size:
        return np.diag(entries) if (entries > 0).all() else None
    matrix = entries.reshape(size, size)
    matrix = (matrix + matrix.T) / 2
    try:
        # The margin keeps the matrix definite when it is factored again beside other sensors' noise.
        np.linalg.cholesky(matrix - 1e-12 * np.diag(matrix.diagonal()))
    except np.linalg.LinAlgError:
        return None
    return matrix
