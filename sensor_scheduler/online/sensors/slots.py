"""One paid slot, and what came of it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Slot:
    """A step for which a sensor was on."""

    step: int
    start: float
    age: int  # the steps that the sensor had been on for already
    due: float  # the chance of a reading, by rate, phase and warm-up, if none were lost
    hit: bool
    excused: bool = False  # it fell before the first reading or in an outage, so says nothing of losses
