"""Small models, and ways to drive the loop over a mission."""

import numpy as np

from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.system import parse_system


def walks(names="abc", energy=None, **changes):
    """Return a model document: one random walk for each sensor, named after it."""
    energy = energy or [1] * len(names)
    rows = np.eye(len(names)).tolist()
    sensors = [{"name": n, "C": [row], "V": 1, "energy": e} for n, row, e in zip(names, rows, energy, strict=True)]
    return {"A": rows, "W": 0.1, "P0": 1, "states": [f"x_{n}" for n in names], "sensors": sensors, **changes}


def rivals(*noises, **changes):
    """Return a model document: one random walk, seen by the sensors s0, s1, ... with the given noises."""
    sensors = [{"name": f"s{j}", "C": [[1]], "V": V} for j, V in enumerate(noises)]
    return {"A": [[1]], "W": 1, "P0": 1, "sensors": sensors, **changes}


def start(model, budget=(), *, background=False, **settings):
    """Return a loop that has its documents. Solves get time enough for any machine."""
    loop = Loop(Settings(**{"time_limit": 30, **settings}), background=background)
    loop.documents.set_model(parse_system(model))
    loop.documents.set_budget(parse_budget(budget))
    return loop


def run(loop, steps, first=0, dead=()):
    """Run from step `first`, with a zero from each sensor that is on and not dead, and return the records."""
    records = []
    for step in range(first, first + steps):
        decision = loop.begin_step(100 + step * loop.documents.settings.period)
        for sensor in decision.model.sensors:
            if sensor.name in decision.active and sensor.name not in dead:
                loop.add_reading(sensor.name, np.zeros(sensor.rows.stop - sensor.rows.start))
        records.append(loop.end_step())
    return records


def masks(records, names=None):
    """Return steps x sensors booleans, for the first record's sensors unless others are named."""
    return np.array([[name in record.active for name in names or records[0].model.names] for record in records])


def most_in_window(spent, window):
    return np.convolve(spent, np.ones(window)).max()
