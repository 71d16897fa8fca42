"""The extended Kalman filter of a team. A step's prior is of its start, and its posterior of its end."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.filtering import kalman
from sensor_scheduler.online.filtering.epoch import Epoch, Fusion
from sensor_scheduler.online.filtering.odometry import Twists
from sensor_scheduler.online.filtering.outliers import Streak
from sensor_scheduler.online.filtering.teams.fusion import count_outliers, fuse_readings
from sensor_scheduler.online.filtering.teams.hypotheses import Hypotheses
from sensor_scheduler.online.filtering.teams.state import TeamState
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.robots.geometry import wrap
from sensor_scheduler.problem.robots.linearisation import linearise
from sensor_scheduler.problem.robots.team import Team


@dataclass(frozen=True, eq=False)
class TeamBelief:
    """See `Belief` for what each method takes and gives."""

    model: Team
    x: Floats
    P: BlockDiagonal
    streaks: Mapping[str, Streak] = field(default_factory=dict)  # by device
    lost: Mapping[str, Hypotheses] = field(default_factory=dict)  # by robot
    repeats: Mapping[str, float] = field(default_factory=dict)  # a device's readings of one target in a step
    seconds: float = 0.0  # how far into its step it is

    def fuse(self, epoch: Epoch) -> Fusion:
        team, state = self.model, self._state(epoch.twists, epoch.stamp)
        with np.errstate(all="ignore"):  # a reading that overflows is not fused
            state.doubt_wide_headings()
            verdicts = fuse_readings(state, epoch, self.streaks)
            state.move_all(epoch.seconds)
            streaks = count_outliers(state, epoch.stamp, verdicts, self.streaks)
            lost = state.still_lost()
        surprises = defaultdict(list)
        for verdict in verdicts:
            surprises[verdict.entry.reading.name].append(min(verdict.surprise, 25.0))
        fused = sorted({(one.entry.sensor, one.entry.reading.target or "") for one in verdicts if one.fused})
        x = np.where(team.wrapped, wrap(state.x), state.x)
        P = BlockDiagonal(state.partition, tuple((stack + stack.swapaxes(1, 2)) / 2 for stack in state.stacks))
        return Fusion(
            TeamBelief(team, x, P, streaks, lost, self._repeats_after(epoch), epoch.seconds),
            epoch.stamp + epoch.seconds,
            tuple(dict.fromkeys(team.names[j] for j, _ in fused)),
            {name: sum(own) / len(own) for name, own in surprises.items()},
            tuple((team.names[j], target) for j, target in fused if target),
        )

    def expect(self, epoch: Epoch, on: Bools) -> "TeamBelief":
        moved = replace(self, lost={}).moved(epoch.twists, epoch.stamp, epoch.seconds)
        P = kalman.expected_covariance(moved._linearised(epoch, 1), on) if on.any() else moved.P
        return replace(moved, P=P, seconds=epoch.seconds)

    def advance(self, epoch: Epoch, later: Epoch) -> "TeamBelief":
        gap, paced = later.stamp - epoch.stamp - self.seconds, (later.step - epoch.step - 1) * later.seconds
        if abs(gap - paced) > epoch.seconds + later.seconds:  # the clock was set, and steps kept their pace
            gap = paced
        return self.moved(later.twists, later.stamp - gap, gap)

    def linear_model(self, epoch: Epoch, steps: int) -> BlockModel:
        return replace(self, lost={}).moved(epoch.twists, epoch.stamp, epoch.seconds)._linearised(epoch, steps)

    def moved(self, twists: Twists, stamp: float, seconds: float) -> "TeamBelief":
        """Return the belief some seconds on from a stamp, with no readings."""
        if abs(seconds) < 1e-4:
            return self
        state = self._state(twists, stamp)
        state.move_all(seconds)
        lost = {self.model.robots[robot].name: hypotheses for robot, hypotheses in state.lost.items()}
        return replace(self, x=state.x, P=state.P, lost=lost)

    def _state(self, twists: Twists, stamp: float) -> TeamState:
        return TeamState(self.model, self.x, self.P, self.lost, twists, stamp)

    def _linearised(self, epoch: Epoch, steps: int) -> BlockModel:
        """Plan from the end of a step, with every robot keeping to the twist that it has by then."""
        team, end = self.model, epoch.stamp + epoch.seconds
        travel = np.zeros((len(team.robots), 3))
        for r, robot in enumerate(team.robots):
            if robot.odometry:
                travel[r] = epoch.twists.travel(robot.name, robot.odometry, end, end + epoch.seconds)
        # Whole numbers, so that a model that does not change stays the same to the digit.
        hinted = [(device.timing.rate or 0) * epoch.seconds for device in team.devices]
        repeats = [self.repeats.get(device.name, hint) for device, hint in zip(team.devices, hinted, strict=True)]
        counts = np.rint(repeats).clip(1)[team.arrays.sensor_device]
        return linearise(
            team, self.x, self.P, steps, period=epoch.seconds, travel=travel, readings_per_step=counts, uncertain=True
        )

    def _repeats_after(self, epoch: Epoch) -> Mapping[str, float]:
        repeats = dict(self.repeats)
        for j, readings in epoch.readings.items():
            name = self.model.devices[self.model.channels[j].device].name
            count = len(readings) / len({reading.target for reading in readings})
            if count > 1 or name in repeats:
                repeats[name] = 0.9 * repeats.get(name, count) + 0.1 * count
        return repeats
