"""A model of either kind, played step by step: its truth, its odometry, and the readings that a mask brings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.plant import Plant
from sensor_scheduler.offline.simulation.drivers import Delivery, Sample, SimulatedDrivers
from sensor_scheduler.offline.simulation.team_plant import TeamPlant
from sensor_scheduler.offline.team_recording import Twist
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System


class SimulatedStep(NamedTuple):
    """All that happens in one step."""

    odometry: list[Twist]  # each holds for the whole step
    deliveries: list[Delivery]  # in the order of their arrival
    truth: Floats  # the state that this step's estimate is of


class Simulation:
    """The truth and the noise depend on the seed and the inputs, and never on the masks."""

    def __init__(self, system: System, period: float, seed: int = 0) -> None:
        self.system = system
        self.drivers = SimulatedDrivers(system.sensors, period, seed)
        self._plant = TeamPlant(system, period, seed) if isinstance(system, Team) else Plant(system, seed)
        self._started = False

    def step(self, start: float, mask: Bools, u: Floats | None = None) -> SimulatedStep:
        """Play the next step, whose stamp is `start`. `u` drives a matrix model from the last step to this one."""
        plant = self._plant
        if isinstance(plant, TeamPlant):
            twists = plant.advance()
            odometry = [
                Twist(start + r.odometry.delay, r.name, twists[r.name]) for r in plant.team.robots if r.odometry
            ]
            return SimulatedStep(odometry, self.drivers.step(start, mask, plant.read), plant.state)
        if self._started:
            plant.advance(u)
        self._started, rows = True, plant.read()

        def read(sensors: Indices, shares: Floats, wanted: Bools) -> Iterator[tuple[int, Sample]]:
            for i in np.flatnonzero(wanted).tolist():
                sensor = self.system.sensors[sensors[i]]
                yield i, Sample(sensor.name, None, rows[sensor.rows])

        return SimulatedStep([], self.drivers.step(start, mask, read), plant.state)
