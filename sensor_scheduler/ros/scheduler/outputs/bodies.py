"""Which states are the position and velocity of something that can be shown in space."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.problem.model import Model

# The places in the pose and then the twist, each of which ROS orders as x, y, z, roll, pitch, yaw.
COMPONENTS = {"x": 0, "y": 1, "z": 2, "yaw": 5, "vx": 6, "vy": 7, "vz": 8, "yaw_rate": 11}

Choice = dict[str, dict[str, str]]  # body, component, state


class Body(NamedTuple):
    """Some states of a model, as components of one pose and twist."""

    name: str
    places: list[int]
    states: list[int]
    sensors: frozenset[str]  # that see any of those states

    def motion(self, x: Floats, P: Floats) -> tuple[Floats, Floats]:
        """Return the 12 components in the fixed frame, and their covariance. Those with no state are 0."""
        mean, covariance = np.zeros(12), np.zeros((12, 12))
        mean[self.places] = x[self.states]
        covariance[np.ix_(self.places, self.places)] = P[np.ix_(self.states, self.states)]
        return mean, covariance


def parse_bodies(text: str) -> Choice | None:
    """Read the `bodies` parameter. None leaves the choice to the states' names."""
    where = "parameter bodies"
    if not text.strip():
        return None
    document = parse_text(text, where)
    if not isinstance(document, Mapping):
        raise InputError(f"{where} must map each body to its states, as in {{rover: {{x: east, y: north}}}}")
    return {
        values.name(body, f"{where}: a body's name"): {
            component: values.name(state, f"{where}.{body}.{component}")
            for component, state in values.mapping(states, f"{where}.{body}", COMPONENTS, required=("x",)).items()
        }
        for body, states in document.items()
    }


def find_bodies(model: Model, choice: Choice | None) -> tuple[list[Body], list[str]]:
    """Return the bodies in a model, and the chosen states that it lacks. A state may also be given by its index."""
    index = {str(i): i for i in range(model.n)} | {state: i for i, state in enumerate(model.states or ())}
    bodies, missing = [], []
    for name, states in (_by_name(model.states or ()) if choice is None else choice).items():
        if absent := [state for state in states.values() if state not in index]:
            missing += absent
            continue
        columns = [index[state] for state in states.values()]
        seen_by = model.owner[model.C[0][:, columns].any(axis=1)]
        places = [COMPONENTS[component] for component in states]
        bodies.append(Body(name, places, columns, frozenset(model.names[j] for j in seen_by)))
    return bodies, missing


def _by_name(states: tuple[str, ...]) -> Choice:
    found: Choice = {}
    for state in states:
        body, _, component = state.rpartition("/")
        if component in COMPONENTS:
            found.setdefault(body or "robot", {})[component] = state
    return {body: components for body, components in found.items() if {"x", "y"} <= components.keys()}
