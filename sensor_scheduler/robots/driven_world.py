"""A world whose readings come as drivers send them: each on its own topic, with its own stamp, and in its own time."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.simulation.drivers import Delivery
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.objective import Lqg
from sensor_scheduler.problem.robots.arrays import values_at
from sensor_scheduler.problem.robots.geometry import YAW, X, Y
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.source import Source, Timing
from sensor_scheduler.problem.system import System

LONGEST_CATCH_UP = 1000  # steps simulated to reach one; any more are passed over


class Output(NamedTuple):
    """One message. Its times are seconds after the start of its step."""

    source: Source | None  # None for `measurements`, whose values are all of the model's rows
    values: Floats
    stamp: float
    arrival: float | None = None  # None where the sensor has no timing, and need only be heard within the step
    target: str | None = None
    frame: str = ""


class DrivenWorld:
    """A team of robots, or matrices whose sensors are slow, late or lossy. The noise never depends on the masks."""

    odometry_topics: tuple[str, ...] = ()  # of a field's patrols
    notes: tuple[str, ...] = ()

    def __init__(self, model: System, seed: int, lqg: Lqg | None = None) -> None:
        self.model, self.lqg, self._seed = model, lqg, seed
        self._simulation: Simulation | None = None
        self._step, self._period = 0, 0.0
        self._u: Floats | None = None
        self._senders = {
            sender.name: sender for sender in (model.devices if isinstance(model, Team) else model.sensors)
        }
        self._rows = dict(_rows(model))
        self.sources = _sources(model)  # by the name of a sensor, or by "<robot> odometry" or "<robot> truth"

    def play(self, step: int, period: float, active: Collection[str]) -> tuple[Floats, list[Output]]:
        """Return a step's true state and its messages. Going back starts the world again."""
        if self._simulation is None or step < self._step or period != self._period:
            self._simulation, self._u = Simulation(self.model, period, self._seed), None
            self._step, self._period = 0, period
        mask, self._step = np.isin(self.model.names, list(active)), max(self._step, step - LONGEST_CATCH_UP)
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable plant, left alone, gives readings of inf
            for missed in range(self._step, step):
                self._simulation.step(missed * period, np.zeros_like(mask), self._u)
            odometry, deliveries, state = self._simulation.step(start := step * period, mask, self._u)
        self._step = step + 1
        twists = [
            Output(self.sources[f"{robot} odometry"], twist, stamp - start, 0.0, frame=f"{robot}/odom")
            for stamp, robot, twist in odometry
        ]
        readings = [output for delivery in deliveries if (output := self._reading(delivery, start))]
        return state, [*twists, *readings, *self._truths(state, period)]

    def set_control(self, u: Floats) -> None:
        """Take the input that drives this step to the next, and later ones until it is replaced."""
        self._u = checked_control(self.model, u)

    def _reading(self, delivery: Delivery, start: float) -> Output | None:
        name, target, values = delivery.sample
        if not len(values):  # nothing was in view, which only a list of detections can say
            source = self.sources.get(name)
            if not (source and "[*]" in source.fields[0]):
                return None
        arrival = None if self._senders[name].timing == Timing() else delivery.arrival - start
        if name in self.sources:
            return Output(self.sources[name], values, delivery.stamp - start, arrival, target)
        rows = np.full(self.model.rows, np.nan)
        rows[self._rows[name, target]] = values
        return Output(None, rows, delivery.stamp - start, arrival)

    def _truths(self, state: Floats, period: float) -> Iterator[Output]:
        if isinstance(team := self.model, Team):
            for robot, pose in zip(team.robots, values_at(state, team.body_states[:, [X, Y, YAW]]), strict=True):
                if source := self.sources.get(f"{robot.name} truth"):
                    yield Output(source, pose, period, frame="map")


def checked_control(model: System, u: Floats) -> Floats:
    """Return an input that fits the model's B."""
    inputs = model.B.shape[1] if isinstance(model, Model) and model.B is not None else 0
    if u.shape != (inputs,) or not np.isfinite(u).all():
        raise InputError(f"control_input must be {inputs} finite numbers, one for each column of B")
    return u


def _rows(model: System) -> Iterator[tuple[tuple[str, str | None], slice]]:
    """Yield where each sensor's reading of each target stands in `measurements`."""
    if isinstance(model, Model):
        yield from (((sensor.name, None), sensor.rows) for sensor in model.sensors)
        return
    for sensor, channel in zip(model.sensors, model.channels, strict=True):
        for first, target in zip(
            range(sensor.rows.start, sensor.rows.stop, sensor.size), channel.targets or (None,), strict=True
        ):
            yield (model.devices[channel.device].name, target), slice(first, first + sensor.size)


def _sources(model: System) -> dict[str, Source]:
    """Return the topics to be played. A message made for one sensor would give zeros to another on the same topic."""
    sources = {
        one.name: one.source for one in (model.devices if isinstance(model, Team) else model.sensors) if one.source
    }
    robots = model.robots if isinstance(model, Team) else ()
    for robot in robots:
        if robot.odometry and not robot.odometry.source:
            raise InputError(f"the odometry of {robot.name} needs a `topic` and a `type`, or no node can hear it")
        if robot.odometry and robot.odometry.source:
            sources[f"{robot.name} odometry"] = robot.odometry.source
    uses = Counter(source.topic for source in sources.values())
    if shared := [name for name, source in sources.items() if uses[source.topic] > 1]:
        topic = sources[shared[0]].topic
        raise InputError(f"{shared[0]} shares the topic {topic}; to be simulated, it needs one of its own, or none")
    return sources | {f"{r.name} truth": r.truth for r in robots if r.truth and not uses[r.truth.topic]}
