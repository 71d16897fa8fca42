"""The linear mission that the lower bound is about: every paid slot brings all its readings, in time."""

import math
from dataclasses import replace

import numpy as np

from sensor_scheduler.offline.simulation.drivers import MAX_READINGS_PER_STEP
from sensor_scheduler.offline.simulation.team_plant import TeamPlant
from sensor_scheduler.offline.sizing.relaxed_filter import RelaxedFilter
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel, split
from sensor_scheduler.problem.objective import Objective
from sensor_scheduler.problem.robots.linearisation import linearise
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System

_MAX_ENTRIES = 40_000_000  # of a series of covariances, or of C or V, over the whole mission


def best_case(system: System, objective: Objective, steps: int, period: float, seed: int) -> RelaxedFilter | None:
    """Return the mission's filter, or None where it would not fit in memory.

    Robots are linearised along the path that `simulate` gives them with the same seed.
    """
    if not isinstance(system, Team):
        blocks = split(system)
        fits = _entries(blocks) * steps <= _MAX_ENTRIES
        return RelaxedFilter(blocks, objective.weights(blocks, 1)[0], steps) if fits else None
    # Plans count only a sensor's nearest targets. Making each target a sensor of its own counts them all.
    apart = replace(
        system,
        robots=tuple(
            replace(robot, devices=tuple(replace(d, each=bool(d.targets), detection=1.0) for d in robot.devices))
            for robot in system.robots
        ),
    )
    if _entries(linearise(apart, apart.x0, apart.P0, 1)) * steps > _MAX_ENTRIES:
        return None
    plant = TeamPlant(system, period, seed)
    path, travel = [plant.state], []
    for _ in range(steps):
        plant.advance()
        path.append(plant.state)
        travel.append(plant.travel)
    rates = [min(math.ceil((sensor.timing.rate or 0) * period), MAX_READINGS_PER_STEP) for sensor in apart.sensors]
    blocks = linearise(
        apart,
        np.array(path),
        apart.P0,
        steps + 1,
        period=period,
        travel=np.array([*travel, travel[-1]]),
        readings_per_step=np.maximum(rates, 1.0),
    )
    # The first readings come a step after the start.
    priors = tuple(s.A[:, 0] @ s.P0 @ s.A[:, 0].swapaxes(1, 2) + s.W[:, 0] for s in blocks.stacks)
    blocks = blocks.starting_at(1, BlockDiagonal(blocks.partition, priors))
    switches = np.arange(system.m).repeat([max(len(channel.targets), 1) for channel in system.channels])
    return RelaxedFilter(blocks, objective.weights(blocks, 1)[0], steps, switches)


def _entries(blocks: BlockModel) -> int:
    """Return the most numbers that one step takes, as it does where noises are correlated or change."""
    return sum(len(stack.states) * (stack.states.shape[1] + len(stack.owner)) ** 2 for stack in blocks.stacks)
