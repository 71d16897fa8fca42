"""Which states are the position and velocity of something that can be shown in space."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem import values
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System
from sensor_scheduler.ros.parameters import read_document

# The places in the pose and then the twist, each of which ROS orders as x, y, z, roll, pitch, yaw.
COMPONENTS = {"x": 0, "y": 1, "z": 2, "yaw": 5, "vx": 6, "vy": 7, "vz": 8, "yaw_rate": 11}

Choice = dict[str, dict[str, str]]  # body, component, state


class Body(NamedTuple):
    """Some states of a model, as components of one pose and twist."""

    name: str
    places: list[int]
    states: list[int]
    sensors: list[str]  # that see any of those states; on a robot, its own
    own_velocity: bool = False  # vx and vy are in the body's frame, and not in the fixed one

    def motion(self, record: StepRecord, unknown: float = 0.0) -> tuple[Floats, Floats]:
        """Return the 12 components and their covariance. Those with no state are 0, of variance `unknown`."""
        assert record.covariance is not None
        mean, covariance = np.zeros(12), unknown * np.eye(12)
        mean[self.places] = record.estimate[self.states]
        covariance[np.ix_(self.places, self.places)] = record.covariance.take(np.array(self.states))
        return mean, covariance


def parse_bodies(text: str) -> Choice | None:
    """Read the `bodies` parameter. None leaves the choice to the states' names."""
    where = "parameter bodies"
    if not text.strip():
        return None
    document = read_document(text, "bodies")
    if not isinstance(document, Mapping):
        raise InputError(f"{where} must map each body to its states, as in {{rover: {{x: east, y: north}}}}")
    return {
        values.name(body, f"{where}: a body's name"): {
            component: values.name(state, f"{where}.{body}.{component}")
            for component, state in values.mapping(states, f"{where}.{body}", COMPONENTS, required=("x",)).items()
        }
        for body, states in document.items()
    }


def find_bodies(model: System, choice: Choice | None) -> tuple[list[Body], list[str]]:
    """Return the bodies in a model, and the chosen states that it lacks. A state may also be given by its index."""
    if isinstance(model, Team) and choice is None:
        return _robots(model), []
    index = {str(i): i for i in range(model.n)} | {state: i for i, state in enumerate(model.states or ())}
    bodies, missing, robots = [], [], _robots(model) if isinstance(model, Team) else []
    for name, states in (_by_name(model.states or ()) if choice is None else choice).items():
        if absent := [state for state in states.values() if state not in index]:
            missing += absent
            continue
        columns = [index[state] for state in states.values()]
        if isinstance(model, Team):
            sensors = [sensor for robot in robots if set(robot.states) & set(columns) for sensor in robot.sensors]
        else:
            sensors = [model.names[j] for j in np.unique(model.owner[model.C[0][:, columns].any(axis=1)])]
        bodies.append(Body(name, [COMPONENTS[component] for component in states], columns, sensors))
    return bodies, missing


def _robots(team: Team) -> list[Body]:
    sensors: list[list[str]] = [[] for _ in team.robots]
    for channel in team.channels:
        sensors[channel.robot].append(channel.name)
    bodies = []
    for robot, states, own in zip(team.robots, team.body_states.tolist(), sensors, strict=True):
        # A team's body vector has the components in the same order.
        places = [place for place, state in zip(COMPONENTS.values(), states, strict=True) if state >= 0]
        bodies.append(Body(robot.name, places, [state for state in states if state >= 0], own, own_velocity=True))
    return bodies


def _by_name(states: tuple[str, ...]) -> Choice:
    found: Choice = {}
    for state in states:
        body, _, component = state.rpartition("/")
        if component in COMPONENTS:
            found.setdefault(body or "robot", {})[component] = state
    return {body: components for body, components in found.items() if {"x", "y"} <= components.keys()}
