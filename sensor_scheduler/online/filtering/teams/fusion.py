"""Work through one step's readings of a team, each at its own time."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.filtering.epoch import Epoch
from sensor_scheduler.online.filtering.kalman import Gaussian
from sensor_scheduler.online.filtering.outliers import Streak, threshold
from sensor_scheduler.online.filtering.teams import lost_robots
from sensor_scheduler.online.filtering.teams.hypotheses import position_variance
from sensor_scheduler.online.filtering.teams.readings import Batch, Entry, ids, in_order, linearised
from sensor_scheduler.online.filtering.teams.state import TeamState
from sensor_scheduler.problem.robots.geometry import BODY_SIZE, YAW

_LOST_AFTER = 6.0  # steps of outliers, after which a robot may be anywhere
_LONGEST_BURST = 5.0  # seconds of outliers from a sensor with no targets, as from multipath
_REASSURANCE = 0.5  # of those, that a good step takes back; a pose that is mirrored still fits some beacons
_WIDENING = 4.0  # of its covariance, in each step in which the robot is more likely wrong than several targets are
_SLIP = 20.0  # standard deviations, beyond which widening would only let the estimate wander to a false pose
_ANYWHERE = 300.0  # metres
_WIDE = 0.5  # of the distance to a target: a place in more doubt than this is not linearised
_MUCH = 9.0  # times the variance


class Verdict(NamedTuple):
    """What became of one reading."""

    entry: Entry
    fused: bool
    outlier: bool
    surprise: float  # per value


def fuse_readings(state: TeamState, epoch: Epoch, streaks: Mapping[str, Streak]) -> list[Verdict]:
    """Fuse a step's readings into a state. One between two robots that could be anywhere has no verdict."""
    team, verdicts = state.team, []
    for batch in in_order(team, epoch):
        ends = [(r, one.seconds) for one in batch.entries for r in (one.robot, one.target) if 0 <= r < len(team.robots)]
        state.move(*map(np.array, zip(*ends, strict=True)))
        gate, ordinary = threshold(epoch.gate, batch.model.size), []
        for entry in batch.entries:
            if entry.robot in state.lost or entry.target in state.lost:
                verdicts += _fuse_beside_lost(state, batch._replace(entries=[entry]), gate, streaks)
            else:
                ordinary.append(entry)
        if ordinary:
            verdicts += _fuse(state, batch._replace(entries=ordinary), gate, streaks)
    return verdicts


def count_outliers(
    state: TeamState, stamp: float, verdicts: list[Verdict], streaks: Mapping[str, Streak]
) -> dict[str, Streak]:
    """Return the streaks after a step. A robot whose readings keep being outliers is doubted more and more."""
    team, streaks, by_device = state.team, dict(streaks), defaultdict(list)
    for verdict in verdicts:
        by_device[verdict.entry.device].append(verdict)
    for d, own in by_device.items():
        device, targets = team.devices[d], [verdict.entry.reading.target for verdict in own if verdict.outlier]
        before = streaks.pop(device.name, Streak())
        if 2 * len(targets) > len(own):
            since, doubt = before.since if before.steps else stamp, min(before.doubt + 1, _LOST_AFTER)
            streak = Streak(before.steps + 1, doubt, before.targets.union(targets), since)
            # Fixes that are seldom paid for must not take six turns to be believed.
            lasting = before.relents and not device.targets and stamp - since > _LONGEST_BURST
            if lasting or (doubt >= _LOST_AFTER and len(streak.targets) >= min(2, len(device.targets))):
                _look_afresh(state, own[0].entry.robot)
                continue
            streaks[device.name] = streak
            if len(set(targets)) > 1 and np.median([verdict.surprise for verdict in own]) < _SLIP**2:
                state.widen(own[0].entry.robot, _WIDENING)
        elif before.doubt > _REASSURANCE:
            streaks[device.name] = Streak(0, before.doubt - _REASSURANCE, before.targets)
    return streaks


def _fuse(state: TeamState, batch: Batch, gate: float, streaks: Mapping[str, Streak]) -> list[Verdict]:
    team, partition, entries = state.team, state.partition, batch.entries
    columns = team.arrays.columns(*ids(entries))
    blocks = partition.block[columns[:, 0]]
    states, stack = partition.members[batch.stack][blocks], state.stacks[batch.stack]
    prior, picks = Gaussian(state.x[states], stack[blocks]), (columns[:, :, None] == states[:, None]).astype(float)
    found = linearised(team.arrays, batch.model, entries, prior.P, picks, (picks @ prior.x[:, :, None])[:, :, 0])
    distance = found.innovations.distance
    relents = [streaks.get(team.devices[entry.device].name, Streak()).relents for entry in entries]
    accepted = np.isfinite(distance) & ((distance <= gate) | relents)
    doubtful = [i for i in np.flatnonzero(found.curved).tolist() if _count_as_lost(state, entries[i], found.offset[i])]
    accepted[doubtful] = False
    x, P = found.innovations.fuse(prior, accepted)
    accepted &= np.isfinite(x).all(1) & np.isfinite(P).all((1, 2))
    state.x[states[accepted]], stack[blocks[accepted]] = x[accepted], P[accepted]
    outcomes = zip(
        entries, accepted.tolist(), (distance > gate).tolist(), (distance / batch.model.size).tolist(), strict=True
    )
    verdicts = [Verdict(*outcome) for i, outcome in enumerate(outcomes) if i not in doubtful]
    for i in doubtful:
        verdicts += _fuse_beside_lost(state, batch._replace(entries=[entries[i]]), gate, streaks)
    return verdicts


def _count_as_lost(state: TeamState, entry: Entry, offset: Floats) -> bool:
    """Count one end of a reading as lost if its place is too wide to linearise, and the other's much narrower."""
    own, other = _position_variances(state, entry)
    robot, wide, narrow = (entry.robot, own, other) if own > other else (entry.target, other, own)
    if robot in state.lost or wide < _WIDE**2 * (offset @ offset) or wide < _MUCH * narrow:
        return False
    state.set_lost(robot, state.hypotheses(robot))
    return True


def _fuse_beside_lost(state: TeamState, batch: Batch, gate: float, streaks: Mapping[str, Streak]) -> list[Verdict]:
    """Weigh the hypotheses at either end. A robot that is not lost moves only if its place is far wider."""
    team, (entry,), verdicts = state.team, batch.entries, []
    local = state.local(team.arrays.columns(*ids([entry]))[0])
    variances, places = _position_variances(state, entry), team.arrays.positions(state.x)
    apart = float(np.linalg.norm(places[entry.robot] - places[entry.target]))
    for robot, (own, other) in ((entry.robot, variances), (entry.target, variances[::-1])):
        if robot in state.lost and lost_robots.can_place(team, entry, apart, other):
            weighed = lost_robots.fuse(team, robot, state.lost[robot], entry, state.x, local, gate)
            if weighed:
                state.set_lost(robot, weighed)
            verdicts = [Verdict(entry, weighed is not None, weighed is None, 1.0 if weighed else gate)]
        elif robot not in state.lost and own > _MUCH * other:
            verdicts = _fuse(state, batch, gate, streaks)
            for end in {entry.robot, entry.target} & state.lost.keys():
                state.set_lost(end, state.lost[end])
            break
    return verdicts


def _position_variances(state: TeamState, entry: Entry) -> tuple[float, float]:
    local = state.local(state.team.arrays.columns(*ids([entry]))[0])
    return float(position_variance(local)), float(position_variance(local[BODY_SIZE:, BODY_SIZE:]))


def _look_afresh(state: TeamState, robot: int) -> None:
    """Add the hypothesis that a robot has been carried off, or was never where it seemed."""
    known, axes = state.hypotheses(robot), state.team.robots[robot].motion.axes
    x, P = known.moments()
    widening = np.diag([np.pi**2 if axis == YAW else _ANYWHERE**2 if axis < YAW else 1.0 for axis in axes])
    anywhere = replace(known, log_weights=np.array([-7.0]), x=x[None], P=(P + widening)[None])
    state.set_lost(robot, known.joined(anywhere).with_narrow_headings().pruned())
