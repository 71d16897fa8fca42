"""Robots' readings as arrays, and what they would do to some Gaussians."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering.epoch import Epoch, Reading
from sensor_scheduler.online.filtering.kalman import Innovations
from sensor_scheduler.problem.messages.covariances import fill_unknown
from sensor_scheduler.problem.robots.arrays import TeamArrays
from sensor_scheduler.problem.robots.geometry import YAW
from sensor_scheduler.problem.robots.measurement_models import MeasurementModel
from sensor_scheduler.problem.robots.team import Team


class Entry(NamedTuple):
    """A reading, placed in its team and its step."""

    seconds: float  # into the step; a delay may take it before the start
    sensor: int
    device: int
    robot: int
    target: int
    values: Floats
    reading: Reading


class Batch(NamedTuple):
    """Readings of one kind, each in a different cluster of one stack."""

    model: MeasurementModel
    stack: int
    entries: list[Entry]


class Linearised(NamedTuple):
    """k readings, linearised at k Gaussians."""

    innovations: Innovations
    offset: Floats  # k x 3: the target in the sensor's frame
    curved: Bools  # k: the linearisation is worse than the sensor


def in_order(team: Team, epoch: Epoch) -> Iterator[Batch]:
    """Yield a step's readings by time. Clusters are independent, so their first readings go together, and so on."""
    partition, arrays, entries = team.arrays.structure.partition, team.arrays, []
    for j, readings in epoch.readings.items():
        _, robot, d, _ = team.channels[j]
        device = team.devices[d]
        for reading in readings:
            seconds = (
                epoch.seconds if reading.time is None else min(max(reading.time - epoch.stamp, 0), 2 * epoch.seconds)
            )
            values, target = reading.values, arrays.target_numbers.get(reading.target or "", -1)
            if reading.target and reading.target in device.target_bias:
                values = values - device.target_bias[reading.target] * np.eye(len(values))[0]
            if (
                reading.target in device.target_set or not device.targets
            ):  # a late one's target may be newer than its step
                entries.append(Entry(seconds - device.delay, j, d, robot, target, values, reading))
    turns: dict[tuple[int, int], int] = {}
    batches: dict[tuple[int, int, MeasurementModel], list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry[:5]):
        state = arrays.body_states[entry.robot, 0]
        cluster = int(partition.stack[state]), int(partition.block[state])
        turn = turns[cluster] = turns.get(cluster, -1) + 1
        batches.setdefault((turn, cluster[0], team.devices[entry.device].model), []).append(entry)
    for (_, stack, model), members in sorted(batches.items(), key=lambda item: item[0][0]):
        yield Batch(model, stack, members)


def linearised(
    arrays: TeamArrays,
    model: MeasurementModel,
    entries: list[Entry],
    P: Floats,
    picks: Floats,
    at: Floats,
    others: Floats | None = None,
) -> Linearised:
    """Linearise k readings, or one for all, at k Gaussians with covariances P.

    `picks` is k x 11 x n, and takes their states to a prediction's columns, where the means are `at`. `others` is the
    11 x 11 covariance of columns that are not among their states.
    """
    devices, targets = (np.resize(column, len(P)) for column in ids(entries))
    prediction = arrays.predict(model, devices, targets, at)
    noise, identity = arrays.variances(devices, prediction), np.eye(model.size)
    V = noise[:, :, None] * identity
    for i, entry in enumerate(entries):
        if entry.reading.V is not None:
            V[i :: len(entries)] = fill_unknown(entry.reading.V, V[i])
    curved = np.zeros(len(P), bool)
    if model.sees_targets:
        local = picks @ P @ picks.swapaxes(-1, -2) + (0 if others is None else others)
        spread = *arrays.spread(targets, at, local), local[:, YAW, YAW]
        curvature = model.linearisation_variance(prediction.offset, *spread)
        V, curved = V + curvature[:, :, None] * identity, np.asarray((curvature > noise).any(1))
    if others is not None:
        V = V + prediction.J @ others @ prediction.J.swapaxes(1, 2)
    residual = model.residual(np.array([entry.values for entry in entries]), prediction.values)
    return Linearised(Innovations.of(P, prediction.J @ picks, V, residual), prediction.offset, curved)


def ids(entries: list[Entry]) -> tuple[Indices, Indices]:
    """Return some readings' devices and targets."""
    return np.array([entry.device for entry in entries]), np.array([entry.target for entry in entries])
