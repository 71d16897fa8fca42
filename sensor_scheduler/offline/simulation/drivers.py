"""Simulated sensor drivers: slow, late, lossy and slow to wake, as each sensor's timing says."""

import heapq
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.sensor import Sensor
from sensor_scheduler.problem.source import Timing

MAX_READINGS_PER_STEP = 50  # of one sensor; a faster one is played at this rate
_MARGIN = 5e-6  # seconds before a step's end, so that rounding cannot put a stamp in the next


class Sample(NamedTuple):
    """What a sensor read. No values means that it looked, and saw none of its targets."""

    name: str
    target: str | None
    values: Floats


class Delivery(NamedTuple):
    """A sample as it reaches the scheduler."""

    arrival: float
    stamp: float
    sample: Sample


# Given sensors, the share of the step at which each reads, and which of those readings are wanted, yield each
# sample with its place in those arrays. The noise may not depend on what is wanted.
Reader = Callable[[Indices, Floats, Bools], Iterable[tuple[int, Sample]]]


def reads_within_steps(timing: Timing) -> bool:
    """Say whether a sensor reads at moments of its own, and not at each step's end."""
    return bool(timing.rate or timing.latency)


class SimulatedDrivers:
    """When readings are made and lost depends on the seed alone, so every policy meets the same luck.

    A sensor with a rate or a latency has a random phase. Any other reads at the last instant of each step in which it
    is on. One with a rate and no warm-up runs freely, on or off.
    """

    def __init__(self, sensors: Sequence[Sensor], period: float, seed: int = 0) -> None:
        timings = [sensor.timing for sensor in sensors]
        timed = np.array([reads_within_steps(timing) for timing in timings], bool)
        self._period, self._random = period, np.random.default_rng([seed, 1])
        self._rate = np.minimum(
            [timing.rate * period if timing.rate else 1.0 for timing in timings], MAX_READINGS_PER_STEP
        )
        self._last_instant = max(1 - _MARGIN / period, 0.5)  # as a share of the step
        self._phase = np.where(timed, self._random.uniform(0.02, 0.98, len(timings)), self._last_instant)
        self._latency = np.array([timing.latency or 0.0 for timing in timings])
        self._warm_up = np.array([timing.warm_up for timing in timings]) / period
        self._arrival = np.array([timing.arrival for timing in timings])
        self._free = np.array([bool(timing.rate and not timing.warm_up) for timing in timings], bool)
        self._on_for = np.zeros(len(timings))  # steps, before this one
        self._names, self._paid, self._filled = [sensor.name for sensor in sensors], *np.zeros((2, len(sensors)))
        self._step, self._order = 0, count()
        self._in_flight: list[tuple[float, int, Delivery]] = []

    def step(self, start: float, mask: Bools, read: Reader) -> list[Delivery]:
        """Play the step that begins at `start`, and return what arrives in it, in order."""
        first, end = (np.ceil(k * self._rate - self._phase).astype(np.intp) for k in (self._step, self._step + 1))
        sensors = np.repeat(np.arange(len(mask)), end - first)
        numbers = np.arange(len(sensors)) + (end - np.cumsum(end - first))[sensors]
        shares = np.clip((numbers + self._phase[sensors]) / self._rate[sensors] - self._step, 0, self._last_instant)
        awake = mask[sensors] & (self._on_for[sensors] + shares >= self._warm_up[sensors])
        heard = (awake | self._free[sensors]) & (self._random.random(len(sensors)) < self._arrival[sensors])
        stamps = start + shares * self._period
        arrivals = stamps + self._latency[sensors]
        filled = np.zeros(len(mask), bool)
        for i, sample in read(sensors, shares, heard):
            filled[sensors[i]] |= len(sample.values) > 0
            delivery = Delivery(float(arrivals[i]), float(stamps[i]), sample)
            heapq.heappush(self._in_flight, (delivery.arrival, next(self._order), delivery))
        self._on_for, self._step = np.where(mask, self._on_for + 1, 0), self._step + 1
        self._paid, self._filled = self._paid + mask, self._filled + (mask & filled)
        arrived = []
        while self._in_flight and self._in_flight[0][0] < start + self._period:
            arrived.append(heapq.heappop(self._in_flight)[2])
        return arrived

    def yields(self) -> dict[str, float]:
        """Return the share of its paid steps that brought a reading, for each sensor that was ever on."""
        return {self._names[j]: float(self._filled[j] / self._paid[j]) for j in np.flatnonzero(self._paid)}
