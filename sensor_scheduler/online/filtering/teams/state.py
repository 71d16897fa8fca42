"""A team's estimate while one step is worked through. Each robot has its own clock, and moves only when it must."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.online.filtering.odometry import Twists
from sensor_scheduler.online.filtering.teams.hypotheses import WIDE_YAW, Hypotheses
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.robots.geometry import VX, YAW
from sensor_scheduler.problem.robots.team import Team

_INSTANT = 1e-5  # seconds
_REVERSING = 0.7  # the log odds against it, in each step
_BLIND_DRIFT = 0.1  # the least `noise` of a moving robot whose odometry has fallen silent


class TeamState:
    """Robots' motion noises are independent, so moving one alone is exact, whatever it is correlated with.

    A lost robot is its hypotheses. In x and P it stands as their mean and covariance, correlated with nothing.
    """

    def __init__(
        self, team: Team, x: Floats, P: BlockDiagonal, lost: Mapping[str, Hypotheses], twists: Twists, stamp: float
    ) -> None:
        self.team, self.x, self.stacks = team, x.copy(), [stack.copy() for stack in P.stacks]
        self.partition = P.partition
        self.lost = {team.arrays.target_numbers[name]: hypotheses for name, hypotheses in lost.items()}
        self._twists, self._stamp = twists, stamp
        self._clocks = np.zeros(len(team.robots))  # seconds after the stamp

    @property
    def P(self) -> BlockDiagonal:
        """The covariance as it stands, without copying."""
        return BlockDiagonal(self.partition, tuple(self.stacks))

    def move_all(self, seconds: float) -> None:
        """Bring every robot to some seconds after the stamp."""
        self.move(np.arange(len(self._clocks)), np.full(len(self._clocks), seconds))

    def move(self, robots: Indices, times: Floats) -> None:
        """Bring some robots, each named once, to their own times."""
        due = np.abs(times - self._clocks[robots]) > _INSTANT
        if not due.any():
            return
        arrays, robots, times = self.team.arrays, robots[due], times[due]
        for g, (model, _, all_states, all_noise) in enumerate(arrays.motions):
            if not (chosen := arrays.motion_of[robots] == g).any():
                continue
            members, ends = robots[chosen], times[chosen]
            places, seconds = arrays.place_in_motion[members], ends - self._clocks[members]
            states, noise = all_states[places], all_noise[places]
            travel = self._odometry(members, ends, noise)
            self.x[states], F, W = model.move(self.x[states], seconds, noise, travel)
            self._transform(states, F, W)
            for i, r in enumerate(members.tolist() if self.lost else ()):
                if old := self.lost.get(r):
                    same = np.full(len(old.x), i)
                    x, F, W = model.move(old.x, seconds[same], noise[same], travel[same])
                    self.set_lost(r, replace(old, x=x, P=F @ old.P @ F.swapaxes(1, 2) + W).with_narrow_headings())
        self._clocks[robots] = times

    def local(self, columns: Indices) -> Floats:
        """Return the covariance among some states of one cluster, with zeros for -1."""
        first, present = columns[0], columns >= 0
        P, places = self.stacks[self.partition.stack[first]][self.partition.block[first]], self.partition.place[columns]
        return P[places[:, None], places] * np.outer(present, present)

    def hypotheses(self, robot: int) -> Hypotheses:
        """Return a robot's hypotheses: one, unless it is lost."""
        if robot in self.lost:
            return self.lost[robot]
        states = self.team.arrays.states_of(robot)
        has_yaw = YAW in self.team.robots[robot].motion.axes
        return Hypotheses(np.zeros(1), self.x[states][None], self.local(states)[None], has_yaw)

    def set_lost(self, robot: int, hypotheses: Hypotheses) -> None:
        """Put hypotheses in place of a robot's estimate."""
        self.lost[robot], states, (x, P) = hypotheses, self.team.arrays.states_of(robot), hypotheses.moments()
        block = self.stacks[self.partition.stack[states[0]]][self.partition.block[states[0]]]
        places = self.partition.place[states]
        block[places], block[:, places] = 0, 0
        self.x[states], block[places[:, None], places] = x, P

    def widen(self, robot: int, factor: float) -> None:
        """Multiply a robot's own covariance, as noise in its motion would."""
        if robot not in self.lost:
            states = self.team.arrays.states_of(robot)
            self._transform(states[None], np.eye(len(states))[None], (factor - 1) * self.local(states)[None])

    def doubt_wide_headings(self) -> None:
        """Count as lost each robot whose heading is too wide to linearise."""
        yaws = self.team.body_states[:, YAW]
        for robot in np.flatnonzero((yaws >= 0) & (self.P.diagonal()[yaws] > WIDE_YAW)).tolist():
            self.set_lost(robot, self.hypotheses(robot).with_narrow_headings())

    def still_lost(self) -> dict[str, Hypotheses]:
        """Return the hypotheses by name, but for robots that have been found. Those carry on from x and P."""
        merged = {robot: self._favour_forwards(robot, hypotheses).merged() for robot, hypotheses in self.lost.items()}
        for robot, hypotheses in merged.items():
            self.set_lost(robot, hypotheses)
        return {self.team.robots[robot].name: found for robot, found in merged.items() if not found.is_settled()}

    def _favour_forwards(self, robot: int, lost: Hypotheses) -> Hypotheses:
        """Positions alone cannot tell a robot with no odometry from one that drives the same path in reverse."""
        motion = self.team.robots[robot].motion
        if not (lost.has_yaw and VX in motion.axes):
            return lost
        speed = motion.axes.index(VX)
        reversing = lost.x[:, speed] < -2 * np.sqrt(lost.P[:, speed, speed])
        return replace(lost, log_weights=lost.log_weights - _REVERSING * reversing)

    def _odometry(self, members: Indices, ends: Floats, noise: Floats) -> Floats:
        """Return how far some robots of one kind travel, and raise their `noise` where that is a guess."""
        robots, travel = self.team.robots, np.zeros((len(members), 3))
        if robots[members[0]].odometry:
            spans = zip(members.tolist(), self._clocks[members].tolist(), ends.tolist(), strict=True)
            for i, (r, start, end) in enumerate(spans):
                name, odometry = robots[r].name, robots[r].odometry
                assert odometry is not None
                travel[i] = self._twists.travel(name, odometry, self._stamp + start, self._stamp + end)
                last = self._twists.latest(name)
                if last and (last.speed or last.turn_rate) and self._twists.is_silent(name, self._stamp + end):
                    noise[i, :3] = np.maximum(noise[i, :3], np.abs([*last[1:], last.speed]) + _BLIND_DRIFT)
        return travel

    def _transform(self, states: Indices, F: Floats, W: Floats) -> None:
        """P = F P F' + W, on the rows and columns of k robots' states."""
        partition = self.partition
        stacks = partition.stack[states[:, 0]]
        for s in set(stacks.tolist()):
            here = stacks == s
            P, block, places = self.stacks[s], partition.block[states[here, :1]], partition.place[states[here]]
            for side in (P, P.swapaxes(1, 2)):
                side[block, places] = F[here] @ side[block, places]
            P[block[:, :, None], places[:, :, None], places[:, None]] += W[here]
