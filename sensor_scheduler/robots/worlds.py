"""What the simulator plays: a model's plant, robots and their drivers, a patrolled field, or a recording."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.plant import Plant
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.readers.recording import Recording, Span, column_names
from sensor_scheduler.problem.documents import errors_from, read_document
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.objective import Lqg
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import parse_scenario
from sensor_scheduler.problem.source import Source, Timing
from sensor_scheduler.problem.system import System, parse_system
from sensor_scheduler.robots.driven_world import LONGEST_CATCH_UP, DrivenWorld, checked_control
from sensor_scheduler.robots.field import Field, read_field
from sensor_scheduler.robots.motion import Motion

EXAMPLES = Path(__file__).parent.parent / "scenarios"


class Sample(NamedTuple):
    """One step of a world."""

    readings: Floats  # of every sensor row, on or off
    state: Floats | None  # a recording has none
    motions: Mapping[str, Motion]  # by odometry topic, at the start of the step


class World(ABC):
    """What a step holds depends on the seed, its number and the inputs, and never on the masks."""

    model: Model  # gives the sensors' names and rows
    lqg: Lqg | None = None
    sources: Mapping[str, Source] = MappingProxyType({})  # its readings are rows of `measurements`
    odometry_topics: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @abstractmethod
    def sample(self, step: int) -> Sample | None:
        """Go to a step, and return it; None past the end. Going back starts the world again."""

    def set_control(self, u: Floats) -> None:  # noqa: B027
        """Take the input that drives this step to the next, and later ones until it is replaced."""


class PlantWorld(World):
    """A model's own plant."""

    def __init__(self, model: Model, seed: int, lqg: Lqg | None = None) -> None:
        self.model, self.lqg, self._seed = model, lqg, seed
        self._plant, self._step = Plant(model, seed), 0
        self._u: Floats | None = None

    def sample(self, step: int) -> Sample:
        if step < self._step:
            self._plant, self._step, self._u = Plant(self.model, self._seed), 0, None
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable plant, left alone, gives readings of inf
            for _ in range(min(step - self._step, LONGEST_CATCH_UP)):
                self._plant.advance(self._u)
            self._step = step
            return Sample(self._plant.read(), self._plant.state, {})

    def set_control(self, u: Floats) -> None:
        self._u = checked_control(self.model, u)


class FieldWorld(PlantWorld):
    """Each sensor reads the field where its robot truly is in the middle of the step, not where it was expected."""

    def __init__(self, field: Field, seed: int) -> None:
        if missing := [topic for topic in field.odometry_topics if topic not in field.patrols]:
            raise InputError(f"field.patrols has none for {missing[0]!r}, so that robot cannot be simulated")
        # The plant's sensors see none of the field, so it supplies the mean and the noise alone.
        sensors = [
            {"name": sensor.name, "C": np.zeros(len(field.dynamics.A)), "V": sensor.V, "offset": field.mean}
            for sensor in field.sensors
        ]
        super().__init__(parse_model(field.dynamics._asdict() | {"sensors": sensors}), seed)
        self._field, self.odometry_topics = field, field.odometry_topics

    def sample(self, step: int) -> Sample:
        noise, state, _ = super().sample(step)
        start, middle = step * self._field.dt, (step + 0.5) * self._field.dt
        C = self._field.rows(self._motions(middle), np.array([middle]))[0]
        return Sample(C @ state + noise, state, self._motions(start))

    def _motions(self, time: float) -> dict[str, Motion]:
        return {topic: patrol.motion(time) for topic, patrol in self._field.patrols.items()}


class RecordedWorld(World):
    """One row of a recording for each step."""

    def __init__(self, model: Model, recording: Recording) -> None:
        matched = recording.columns(column_names(model.sensors))
        self.model, self.notes, self._readings = model, matched.notes, matched.values

    def sample(self, step: int) -> Sample | None:
        return Sample(self._readings[step], None, {}) if step < len(self._readings) else None


def open_world(
    *, scenario_file: str = "", data_file: str = "", start: str = "", field_file: str = "", seed: int = 0
) -> World | DrivenWorld:
    """Return the world that the simulator's parameters describe."""
    if bool(scenario_file) == bool(field_file):
        raise InputError("give one of the parameters scenario_file and field_file")
    if (data_file and not scenario_file) or (start and not data_file):
        raise InputError("parameter start needs data_file, and data_file needs the sensors of a scenario_file")
    path = Path(scenario_file or field_file).expanduser()
    if field_file:
        field = read_field(path)
        with errors_from(path):
            return FieldWorld(field, seed)
    model, lqg = _read_model(path)
    if not data_file:
        if isinstance(model, Model) and all(sensor.timing == Timing() for sensor in model.sensors):
            return PlantWorld(model, seed, lqg)
        with errors_from(path):
            return DrivenWorld(model, seed, lqg)
    if isinstance(model, Team):
        raise InputError(f"{path} lists robots, whose recording is a bag: use `ros2 bag play` in place of data_file")
    span = Span(start=start or None, dt=model.dt, start_option="parameter start")
    recording = read_csv(Path(data_file).expanduser(), span, sensors=column_names(model.sensors))
    with errors_from(data_file):
        return RecordedWorld(model, recording)


def _read_model(path: Path) -> tuple[System, Lqg | None]:
    document = read_document(path)
    with errors_from(path):
        if not (isinstance(document, Mapping) and "model" in document):
            return parse_system(document), None
        scenario = parse_scenario(document, path.parent)
    return scenario.model, scenario.objective if isinstance(scenario.objective, Lqg) else None
