"""A paid slot, as gates and the scheduler both understand it."""

from dataclasses import dataclass

# The share of a step for which a paid slot that is still empty stays open after its end. A reading that is due on the
# boundary would otherwise miss either slot half the time. Gates and the filter both keep to it.
OVERTIME = 0.25
STAMP_ROUNDING = 1e-6  # seconds; a float holds today's stamps to 2e-7
STAMPS_KEPT = 8  # of each sensor, by its gate and by the scheduler


@dataclass(slots=True)
class Slot:
    """A step for which a sensor was on."""

    step: int
    start: float
    age: int  # the steps that the sensor had been on for already
    due: float  # the chance of a reading, by rate, phase and warm-up, if none were lost
    hit: bool
    excused: bool = False  # it fell before the first reading or in an outage, so says nothing of losses
