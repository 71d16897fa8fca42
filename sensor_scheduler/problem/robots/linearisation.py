"""A team along its predicted path, as the paper's problem: a list of A, W, C and V for each cluster."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.problem.block_diagonal import BlockDiagonal, Partition
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.robots.arrays import PLANNED_TARGETS, SensorGroup, TeamArrays, values_at
from sensor_scheduler.problem.robots.geometry import YAW, rotation, turned
from sensor_scheduler.problem.robots.team import Team

_UNLIKELY = 0.2  # a target with less chance of being in view is not planned for


class _Sightings(NamedTuple):
    """One group's readings of its targets. Each array is steps x sensors x targets x ... ."""

    columns: Indices  # x 11
    J: Floats  # x size x 11
    noise: Floats  # x size
    chance: Floats  # of being in view
    distance: Floats


def linearise(
    team: Team,
    x: Floats,
    P0: BlockDiagonal,
    steps: int,
    *,
    period: float | None = None,
    travel: Floats | None = None,
    readings_per_step: Floats | None = None,
    uncertain: bool = False,
) -> BlockModel:
    """Return the model of some steps, whose readings are taken to come at each one's end.

    Args:
        team: The robots.
        x: The state at the first step's readings; or a whole path, steps x n, in place of the predicted one.
        P0: The covariance before those readings.
        steps: How many steps the model has.
        period: The seconds in a step; by default the team's `dt`, or 1.
        travel: The odometry's x, y and yaw from one step to the next: robots x 3, or steps x robots x 3. Default 0.
        readings_per_step: How many readings of one target an activation of each sensor brings. Default 1.
        uncertain: Allow for the error that P0 gives the path. Views get soft edges, and curvature counts as noise.
    """
    arrays = team.arrays
    structure = arrays.structure
    P0 = P0.regrouped(structure.partition)
    travel = np.broadcast_to(0.0 if travel is None else travel, (steps, len(team.robots), 3))
    path, A, W = _motion(arrays, x, travel, period or team.dt or 1.0)
    C, V = _sensing(arrays, path, P0, np.ones(team.m) if readings_per_step is None else readings_per_step, uncertain)
    return BlockModel(structure, structure.stacked(A, W, C, V, P0.stacks), team.states)


def in_view(team: Team, x: Floats, P: BlockDiagonal) -> Bools:
    """Say which sensors are more likely than not to see something. Those without targets always do."""
    seeing = np.ones(team.m, bool)
    for group in team.arrays.sensor_groups:
        if group.model.sees_targets and _has_view(team.arrays, group):
            seeing[group.sensors] = _sightings(team.arrays, group, x[None], P).chance[0].max(1) > 0.5
    return seeing


def _motion(
    arrays: TeamArrays, x: Floats, travel: Floats, period: float
) -> tuple[Floats, tuple[Floats, ...], tuple[Floats, ...]]:
    partition, steps = arrays.structure.partition, len(travel)
    path = np.array(np.broadcast_to(x, (steps, partition.n)))
    A, W = np.zeros((2, steps, partition.entry_count))
    for model, robots, states, noise in arrays.motions:
        noise, each = np.tile(noise, (steps, 1)), travel[:, robots]
        if x.ndim == 1 and steps > 1:  # a move of k steps is k moves of one, so the whole path takes one call
            seconds = (period * np.arange(steps, dtype=np.float64)).repeat(len(robots))
            moved = model.move(_flat(path[:, states]), seconds, noise, _flat(_travel_before(each)))
            path[1:, states] = moved.x.reshape(steps, *states.shape)[1:]
        _, F, added = model.move(_flat(path[:, states]), np.full(len(noise), period), noise, _flat(each))
        entries = partition.entries(states)
        A[:, entries], W[:, entries] = F.reshape(steps, *entries.shape), added.reshape(steps, *entries.shape)
    return path, _series(partition, A), _series(partition, W)


def _travel_before(travel: Floats) -> Floats:
    """Given each step's x, y and yaw, steps x robots x 3, return those from the first step to the start of each."""
    turns = travel[..., 2].cumsum(0) - travel[..., 2]
    moves = turned(rotation(turns), travel)
    return moves.cumsum(0) - moves


def _sensing(
    arrays: TeamArrays, path: Floats, P0: BlockDiagonal, counts: Floats, uncertain: bool
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    structure, steps = arrays.structure, len(path)
    states, rows = structure.partition, structure.row_partition
    widths = np.array([stack.shape[1] for stack in states.members])
    C = np.zeros(
        (steps, rows.n, widths.max() + 1)
    )  # by each row's own block's states; the last column takes absent ones
    V = np.zeros((steps, rows.entry_count))
    first_rows, k = np.searchsorted(structure.owner, np.arange(structure.m)), np.arange(steps).reshape(-1, 1, 1, 1, 1)
    for group in arrays.sensor_groups:
        columns, J, noise, chance, _ = _likeliest(_sightings(arrays, group, path, P0 if uncertain else None))
        seen = chance >= _UNLIKELY
        J, noise = J * seen[..., None, None], noise / counts[group.sensors, None, None]
        noise = noise[..., None] * np.eye(group.model.size)
        if ((p := np.where(seen, chance * arrays.detection[group.devices, None], 1.0)) < 1).any():
            # A reading that comes with probability p is worth a sure one of noise V / p + (1 / p - 1) C P C'.
            p = p[..., None, None]
            noise = noise / p + (1 / p - 1) * (J @ P0.take(columns) @ J.swapaxes(-1, -2))
        own = first_rows[group.sensors, None, None] + np.arange(J[0, 0, ..., 0].size).reshape(J.shape[2:4])
        C[k, own[..., None], states.place[columns][..., None, :]] = J
        V[:, rows.entries(own)] = (noise + noise.swapaxes(-1, -2)) / 2
    parts = zip(rows.members, widths, strict=True)
    return tuple(_by_block(C[:, own, :width]) for own, width in parts), _series(rows, V)


def _sightings(arrays: TeamArrays, group: SensorGroup, path: Floats, P: BlockDiagonal | None) -> _Sightings:
    model, steps, shape = group.model, len(path), (len(path), *group.targets.shape)
    devices, targets = group.devices.repeat(shape[2]), group.targets.ravel()
    columns = arrays.columns(devices, targets)
    at, devices, targets = values_at(path, columns).reshape(-1, columns.shape[1]), *np.tile([devices, targets], steps)
    prediction = arrays.predict(model, devices, targets, at)
    noise, offset, chance = arrays.variances(devices, prediction), prediction.offset, np.ones(len(at))
    distance = np.linalg.norm(offset, axis=1)
    if model.sees_targets:
        along = across = turn = np.zeros(len(at))
        if P is not None:
            local = np.tile(P.take(columns), (steps, 1, 1))
            (along, across), turn = arrays.spread(targets, at, local), local[:, YAW, YAW]
            noise = noise + model.linearisation_variance(offset, along, across, turn)
        reach, angle = arrays.view[devices].T
        aside, doubt = np.abs(np.arctan2(offset[:, 1], offset[:, 0])), turn + across / (distance**2 + 1e-12)
        facing = np.where(angle >= np.pi, 1.0, ndtr((angle - aside) / np.sqrt(doubt + 1e-24)))
        # With no idea of the direction, one target is as likely as the next, and must be tried.
        chance = ndtr((reach - distance) / np.sqrt(along + 1e-24)) * np.where(
            doubt > 1, np.maximum(facing, 0.5), facing
        )
    found = np.tile(columns, (steps, 1)), prediction.J, noise, chance, distance
    return _Sightings._make(array.reshape(*shape, *array.shape[1:]) for array in found)


def _likeliest(sightings: _Sightings) -> _Sightings:
    """Keep each sensor's nearest targets in view."""
    if sightings.chance.shape[2] <= PLANNED_TARGETS:
        return sightings
    order = np.lexsort((sightings.distance, -sightings.chance.round(1)))[:, :, :PLANNED_TARGETS]
    k, j = np.arange(len(order))[:, None, None], np.arange(order.shape[1])[:, None]
    return _Sightings._make(array[k, j, order] for array in sightings)


def _has_view(arrays: TeamArrays, group: SensorGroup) -> bool:
    return bool((arrays.view[group.devices] < (np.inf, np.pi)).any())


def _flat(series: Floats) -> Floats:
    return series.reshape(-1, series.shape[-1])


def _series(partition: Partition, entries: Floats) -> tuple[Floats, ...]:
    return tuple(map(_by_block, partition.unflatten(entries)))


def _by_block(series: Floats) -> Floats:
    """Turn steps x blocks x ... into blocks x steps x ..., with one step where all are the same."""
    return np.ascontiguousarray((series[:1] if (series == series[0]).all() else series).swapaxes(0, 1))
