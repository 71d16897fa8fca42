"""Start a belief, carry it into a new model, and resume it after a restart. States keep their estimate by name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.online.filtering.epoch import Belief
from sensor_scheduler.online.filtering.matrix_filter import MatrixBelief
from sensor_scheduler.online.filtering.odometry import Twists
from sensor_scheduler.online.filtering.team_filter import TeamBelief
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.geometry import YAW, X, Y
from sensor_scheduler.problem.system import System

_LEAST_TURN_RATE = 0.1  # rad/s that a moving robot may have turned by, unseen
_LONGEST_DOWNTIME = 1e4  # seconds, past which a robot that may move could be anywhere


class SavedBelief(NamedTuple):
    """A belief without its model."""

    x: Floats
    P: BlockDiagonal
    states: tuple[str, ...] | None
    twists: Mapping[str, tuple[float, float]] = {}  # the last speed and turn rate of each robot on odometry


def first_belief(model: System) -> MatrixBelief | TeamBelief:
    """Return the belief that a document starts from."""
    if isinstance(model, Model):
        return MatrixBelief.of(model, model.x0, model.P0)
    return TeamBelief(model, model.x0, model.P0)


def carry(belief: Belief, model: System) -> Belief:
    """Return a belief under what may be a new model."""
    if belief.model is model:
        return belief
    carried = _by_name(SavedBelief(belief.x, belief.P, belief.model.states), model)
    names = set(model.names if isinstance(model, Model) else (device.name for device in model.devices))
    carried = replace(carried, streaks={name: streak for name, streak in belief.streaks.items() if name in names})
    if isinstance(belief, MatrixBelief) and isinstance(carried, MatrixBelief):
        return replace(carried, phase=belief.phase)
    if isinstance(belief, TeamBelief) and isinstance(carried, TeamBelief):
        before = {robot.name: robot.motion for robot in belief.model.robots if robot.name in belief.lost}
        lost = {one.name: belief.lost[one.name] for one in carried.model.robots if before.get(one.name) is one.motion}
        return replace(
            carried, lost=lost, repeats={name: belief.repeats[name] for name in names & belief.repeats.keys()}
        )
    return carried


def resume(saved: SavedBelief, model: System, steps: int, period: float) -> Belief:
    """Return the prior of the step that comes some steps after a saved posterior's."""
    belief = _by_name(saved, model)
    if isinstance(belief, MatrixBelief):
        return belief.predict(0, None, steps)
    seconds = min(max(steps - 1, 0) * period, _LONGEST_DOWNTIME)
    belief, unseen = belief.moved(Twists(), 0.0, seconds), np.zeros(model.n)
    # No odometry was heard meanwhile, so a robot that was moving may have gone on in any direction.
    for robot, states in zip(belief.model.robots, belief.model.body_states, strict=True):
        if robot.odometry and any(twist := saved.twists.get(robot.name, (0.0, 0.0))):
            unseen[states[[X, Y]]] = (twist[0] * seconds) ** 2
            unseen[states[YAW]] = min((abs(twist[1]) + _LEAST_TURN_RATE) * seconds, np.pi) ** 2
    added = BlockDiagonal.from_diagonal(unseen, belief.P.partition).stacks
    return replace(belief, P=BlockDiagonal(belief.P.partition, tuple(map(np.add, belief.P.stacks, added))))


def _by_name(old: SavedBelief, model: System) -> MatrixBelief | TeamBelief:
    """New states start afresh. Robots that no longer see each other keep their own covariances alone."""
    sources = _sources(old, model)
    kept = sources >= 0
    x = np.where(kept, old.x[sources], model.x0)
    if isinstance(model, Model):
        same = len(old.x) == model.n and (sources == np.arange(model.n)).all()
        P = old.P.dense() if same else np.where(kept[:, None] | kept, old.P.take(sources), model.P0)
        return MatrixBelief.of(model, x, P)
    stacks = (
        np.where(kept[states][:, :, None] | kept[states][:, None], old.P.take(sources[states]), fresh)
        for states, fresh in zip(model.P0.partition.members, model.P0.stacks, strict=True)
    )
    return TeamBelief(model, x, BlockDiagonal(model.P0.partition, tuple(stacks)))


def _sources(old: SavedBelief, model: System) -> Indices:
    """Return where each state was, or -1. Unnamed states go by position, where they are as many."""
    if old.states == model.states or old.states is None or model.states is None:
        return np.arange(model.n) if len(old.x) == model.n else np.full(model.n, -1)
    places = {name: i for i, name in enumerate(old.states)}
    return np.array([places.get(name, -1) for name in model.states])
