"""Check each reading, and find the step that it belongs to."""

from collections import deque
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Floats
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online.filtering.epoch import Epoch, Reading
from sensor_scheduler.online.filtering.fixed_lag import FixedLagFilter
from sensor_scheduler.online.sensors.faults import Fault
from sensor_scheduler.online.sensors.health import Health
from sensor_scheduler.online.sensors.own_noise import as_noise
from sensor_scheduler.online.sensors.slots import OVERTIME, STAMP_ROUNDING
from sensor_scheduler.problem.messages.covariances import fill_unknown
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.system import System

MAX_HELD_READINGS = 256  # for each sensor, of steps that have not begun
MAX_STEP_READINGS = 1024  # of one robot's sensor in one step


class ReadingRouter:
    """Files readings under their steps. What cannot be used is counted against its sensor, and never raises."""

    def __init__(self, fixed_lag: FixedLagFilter, health: Health) -> None:
        self.unknown = 0  # readings of sensors that are not in the model
        self.first_open = 0  # the oldest step whose record is not out yet
        self._filter, self._health = fixed_lag, health
        self._held: dict[str, deque[Reading]] = {}
        self._names: tuple[str, ...] = ()
        self._places: dict[str, int] = {}

    def add(
        self,
        name: str,
        values: ArrayLike,
        stamp: float | None,
        V: ArrayLike | None,
        now: float | None,
        target: str | None = None,
    ) -> None:
        """Take one sensor's reading. With no values, it says that a sensor with targets saw none of them."""
        if name not in self._health.sensors:
            self.unknown += 1
        elif (numbers := as_numbers(values)) is None or not all(abs(x) <= MAX_MAGNITUDE for x in numbers.tolist()):
            self._health.count(name, Fault.NOT_FINITE)
        else:
            noise = None if V is None else as_noise(as_numbers(V), len(numbers))
            self._route(Reading(name, numbers, stamp or now, bool(stamp), noise, target), now)
            if V is not None and noise is None:
                self._health.count(name, Fault.COVARIANCE)

    def add_all(self, model: Model, values: Floats, stamp: float | None, now: float | None) -> None:
        """Take every row of a model at once. A sensor whose rows are all NaN is absent, which is no fault."""
        usable = np.bincount(model.owner, ~(np.abs(values) <= MAX_MAGNITUDE)) == 0
        for j in self.sift(model, values, stamp, now):
            sensor = model.sensors[j]
            if usable[j]:
                self._route(Reading(sensor.name, values[sensor.rows], stamp or now, bool(stamp)), now)
            else:
                self._health.count(sensor.name, Fault.NOT_FINITE)

    def sift(self, model: System, values: Floats, stamp: float | None, now: float | None) -> list[int]:
        """Of every row at once, note the sensors that are merely overheard, and return the others that are present.

        In a fleet most are off, and each then costs a fraction of what routing its reading would.
        """
        present, time = np.bincount(model.owner, ~np.isnan(values)) > 0, stamp or now
        if time is not None and (epoch := self._filter.at(time)) and epoch.step >= self.first_open:
            before = self._step_before(epoch)
            if epoch.model is model and before:
                faulty = np.bincount(model.owner, ~(np.abs(values) <= MAX_MAGNITUDE)) > 0
                overheard = ~(faulty | epoch.mask | before.mask)
                self._health.overheard(compress(model.names, overheard.tolist()), time)
                present &= ~overheard
        return [int(j) for j in np.flatnonzero(present)]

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
                self._file(reading, epoch, -lead)
            elif time >= epochs[0].start or epochs[0].step > 0:  # else it is from before the first step
                self._health.count(reading.name, Fault.LATE, -lead)
                self._health.came_late(reading.name, -lead, in_time=False)
        elif not released and (newest.step < self.first_open or (time is not None and newest.is_before(time))):
            self._hold(reading)
        else:  # without a stamp, a reading never changes a step whose record is out
            epoch = None if time is None else self._filter.at(time)
            self._file(reading, epoch if epoch and epoch.step == self.first_open else newest, 0.0)

    def _hold(self, reading: Reading) -> None:
        held = self._held.setdefault(reading.name, deque(maxlen=MAX_HELD_READINGS))
        if len(held) == MAX_HELD_READINGS:
            self._health.count(reading.name, Fault.SUPERSEDED)
        held.append(reading)

    def _file(self, reading: Reading, epoch: Epoch, age: float) -> None:
        model, name, health = epoch.model, reading.name, self._health
        if model.names is not self._names:
            self._names, self._places = model.names, {name: j for j, name in enumerate(model.names)}
        if (j := self._places.get(name)) is None:  # it joined after that step
            return
        sensor = model.sensors[j]
        if len(reading.values) != sensor.size and (len(reading.values) or not sensor.sees_targets):
            health.count(name, Fault.SIZE)
            return
        late, epoch = epoch.step < self.first_open, self._slot(reading, epoch, j)
        earlier = epoch.readings.get(j)
        if earlier and reading.stamped and any(_is_same(reading, other) for other in earlier):
            health.count(name, Fault.DUPLICATE)
            return
        if late:
            health.came_late(name, age, in_time=True)
        if not earlier and epoch.step < self.first_open and (timing := health.arrivals.watched.get(name)):
            timing.pardon(epoch.step)
        if not len(reading.values):
            health.saw_nothing(name, epoch.step)
            return
        health.heard(name)
        if not epoch.mask[j]:
            return
        if isinstance(model, Model):  # its V describes one reading, so only the newest counts
            if earlier:
                health.count(name, Fault.SUPERSEDED)
                if _is_better(earlier[0], reading, epoch):
                    return
            if reading.V is not None:
                reading = reading._replace(V=fill_unknown(reading.V, model.stage(epoch.k).V[sensor.rows, sensor.rows]))
            epoch.readings[j] = [reading]
        elif earlier and len(earlier) == MAX_STEP_READINGS:
            health.count(name, Fault.SUPERSEDED)
        else:
            epoch.readings.setdefault(j, []).append(reading)
        self._filter.rewind(epoch)

    def _slot(self, reading: Reading, epoch: Epoch, j: int) -> Epoch:
        """Note when a reading was taken, and return its step, or the one before if that gets it in overtime."""
        if (timing := self._health.arrivals.sensors.get(reading.name)) is None:
            return epoch
        time = reading.time if reading.time is not None and epoch.holds(reading.time) else (epoch.start + epoch.end) / 2
        before = None if epoch.mask[j] else self._step_before(epoch)
        into_step = time - epoch.start
        if not (before and before.mask[j] and into_step < OVERTIME * (epoch.end - epoch.start)):
            timing.add_stamp(time, overheard=not epoch.mask[j])
            return epoch
        timing.add_stamp(time, overheard=False)  # a gate lets these through too
        # A stamp exactly on the boundary is a simulation's, and a sensor with targets may just have seen none.
        if into_step <= 2 * STAMP_ROUNDING or (epoch.model.sensors[j].sees_targets and not timing.cadence):
            return epoch
        # One message may hold several targets' readings, which all go the same way.
        filled = any(other.time != time or other.target == reading.target for other in before.readings.get(j, ()))
        return epoch if filled else before

    def _step_before(self, epoch: Epoch) -> Epoch | None:
        """Return the step that ended as this one began, if it had the same sensors."""
        before = self._filter.at(epoch.start - 10 * STAMP_ROUNDING)
        return before if before and (before.model is epoch.model or before.model.names == epoch.model.names) else None


def _is_same(one: Reading, other: Reading) -> bool:
    return other.stamped and one.time == other.time and one.target == other.target


def _is_better(kept: Reading, other: Reading, epoch: Epoch) -> bool:
    """Say whether one reading is the newer of two. One that came in overtime gives way to the step's own."""
    if kept.time is None or other.time is None:
        return False
    return other.time < kept.time and not (kept.stamped and epoch.is_before(kept.time))


def as_numbers(values: ArrayLike) -> Floats | None:
    """Return a flat copy, or None where the values are not numbers."""
    try:
        return np.array(values, float).ravel()
    except (TypeError, ValueError, OverflowError):
        return None
