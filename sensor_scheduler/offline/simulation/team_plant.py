"""Simulated truth for a team: where its robots go, what their odometry says, and what their sensors read."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.offline.simulation.drivers import Sample, reads_within_steps
from sensor_scheduler.offline.simulation.routes import Marks, route_of
from sensor_scheduler.problem.robots.arrays import MotionGroup
from sensor_scheduler.problem.robots.geometry import VX, VY, X, Y, arc, turned, wrap
from sensor_scheduler.problem.robots.measurement_models import MeasurementModel
from sensor_scheduler.problem.robots.motion_models import ConstantVelocity, Unicycle
from sensor_scheduler.problem.robots.robot import Odometry
from sensor_scheduler.problem.robots.team import Team

_TICKS = 10  # in a step, where sensors read within it; the truth between two is interpolated
_MAX_KEPT_TICKS = 10_000
_DAMPING = 1.4
_MAX_TURN_RATE = 1.0  # rad/s


class TeamPlant:
    """The path and the noise depend on the seed alone, so every policy meets the same ones.

    `advance` moves the robots through a step, and `read` then gives that step's readings.
    """

    def __init__(self, team: Team, period: float, seed: int = 0) -> None:
        self.team, self.period, self.step = team, period, 0
        self._random, self._sensor_random = (np.random.default_rng([seed, stream]) for stream in (2, 3))
        routes = [route_of(robot, team, period, self._random) for robot in team.robots]
        self._marks = Marks(routes)
        self._speed, radius, self._agility, self._thrust = np.array([route[2:] for route in routes]).T
        odometries = [robot.odometry or Odometry() for robot in team.robots]
        numbers = zip(*((o.gains, o.bias, o.slip, o.drag) for o in odometries), strict=True)
        self._gains, self._bias, self._slip, self._drag = map(np.array, numbers)
        self._with_odometry = [(r, robot.name) for r, robot in enumerate(team.robots) if robot.odometry]

        # A start that is given as unknown still lies in the area, and at a speed that suits it.
        widest, arrays = np.full(team.n + 1, np.inf), team.arrays
        widest[arrays.body_states[:, [X, Y]]] = radius[:, None] / 2
        widest[arrays.body_states[:, [VX, VY]]] = np.maximum(self._speed, 1)[:, None]
        self.state: Floats = team.x0 + np.minimum(np.sqrt(team.P0.diagonal()), widest[:-1]) * self._normal(team.n)

        self.travel = np.zeros((len(team.robots), 3))  # the x, y and yaw that odometry gave the last step

        self._delays = np.array([device.delay for device in team.devices])
        self._ticks = _TICKS if self._delays.any() or any(reads_within_steps(d.timing) for d in team.devices) else 1
        kept = (math.ceil(max(self._delays.max(), 0) / period) + 1) * self._ticks + 1
        self._history = deque([self.state], maxlen=min(kept, _MAX_KEPT_TICKS))
        self._target_names = (*arrays.target_numbers, None)

    def advance(self) -> dict[str, Floats]:
        """Move to the end of the next step. Return the speed and turn rate that each odometry reports for it."""
        twists, pushes = self._steer()
        seconds = self.period / self._ticks
        self.travel, travel = (arc(twists[:, 0], twists[:, 1], time, self._slip) for time in (self.period, seconds))
        for _ in range(self._ticks):
            state = np.empty_like(self.state)
            for group, push in zip(self.team.arrays.motions, pushes, strict=True):
                model, robots, states, noise = group
                # Half the push before the move and half after it, as a steady acceleration would act.
                x = self.state[states] + push * seconds / 2
                x, _, W = model.move(x, np.full(len(x), seconds), noise, travel[robots])
                state[states] = x + push * seconds / 2 + turned(_root(W), self._normal(*x.shape))
            self.state = np.where(self.team.wrapped, wrap(state), state)
            self._history.append(self.state)
        self.step += 1
        reported = (twists - self._bias) / self._gains
        reported[:, 0] *= np.exp(self._drag * np.abs(reported[:, 1]))
        return {name: reported[r] for r, name in self._with_odometry}

    def read(self, sensors: Indices, shares: Floats, wanted: Bools) -> Iterator[tuple[int, Sample]]:
        """Yield what the wanted sensors read, at those shares of the last step. One that sees nothing says so."""
        team, history = self.team, np.array(self._history)
        for group in team.arrays.sensor_groups:
            places = np.flatnonzero(np.isin(sensors, group.sensors))
            members = np.searchsorted(group.sensors, sensors[places])
            noise = self._sensor_random.standard_normal((len(places), group.targets.shape[1], group.model.size))
            detected = self._sensor_random.random(group.targets.shape) < team.arrays.detection[group.devices, None]
            i, t = np.nonzero(detected[members] & wanted[places, None])
            devices, targets = group.devices[members[i]], group.targets[members[i], t]
            values, seen = self._sense(group.model, devices, targets, history, shares[places[i]], noise[i, t])
            for k in np.flatnonzero(seen).tolist():
                device, target = team.devices[devices[k]], self._target_names[targets[k]]
                values[k, 0] += device.target_bias.get(target or "", 0.0)
                yield int(places[i[k]]), Sample(device.name, target, values[k])
            if group.model.sees_targets:
                for place in np.setdiff1d(places[wanted[places]], places[i[seen]]).tolist():
                    yield place, Sample(team.names[sensors[place]], None, np.empty(0))

    def _sense(
        self,
        model: MeasurementModel,
        devices: Indices,
        targets: Indices,
        history: Floats,
        shares: Floats,
        noise: Floats,
    ) -> tuple[Floats, Bools]:
        """Return k noisy readings, and which of them are of a target in view, or need none."""
        arrays, ago = self.team.arrays, 1 - shares + self._delays[devices] / self.period
        at = self._between(history, len(history) - 1 - ago * self._ticks, arrays.columns(devices, targets))
        prediction = arrays.predict(model, devices, targets, at)
        values = prediction.values + np.sqrt(arrays.variances(devices, prediction)) * noise
        values[:, model.angles] = wrap(values[:, model.angles])
        (reach, angle), offset = arrays.view[devices].T, prediction.offset
        aside = np.abs(np.arctan2(offset[:, 1], offset[:, 0]))
        return values, (np.linalg.norm(offset, axis=1) <= reach) & (aside <= angle)

    def _between(self, history: Floats, ticks: Floats, states: Indices) -> Floats:
        """Return k x 11 states, each row at its own fractional place in the history; 0 where the state is -1."""
        before = np.clip(np.floor(ticks), 0, len(history) - 2).astype(np.intp)[:, None]
        change = history[before + 1, states] - history[before, states]
        change = np.where(self.team.wrapped[states], wrap(change), change)
        return np.where(states >= 0, history[before, states] + (np.maximum(ticks, 0)[:, None] - before) * change, 0.0)

    def _steer(self) -> tuple[Floats, list[Floats]]:
        """Return each robot's true twist for the step, and for each group how fast steering moves its states."""
        now, twists = self.step * self.period, np.zeros((len(self.team.robots), 2))
        return twists, [self._steer_group(group, now, twists) for group in self.team.arrays.motions]

    def _steer_group(self, group: MotionGroup, now: float, twists: Floats) -> Floats:
        robots, x = group.robots, self.state[group.states]
        push, agility, speed = np.zeros_like(x), self._agility[robots], self._speed[robots]
        if isinstance(group.model, ConstantVelocity):
            d, w = x.shape[1] // 2, agility[:, None]
            mark, later = (self._marks.at(time)[robots, :d] for time in (now, now + self.period))
            push[:, d:] = w**2 * (mark - x[:, :d]) + _DAMPING * w * ((later - mark) / self.period - x[:, d:])
        elif "yaw" in group.model.states:
            inertial = isinstance(group.model, Unicycle)
            lead = np.maximum(2 / np.maximum(self._agility, 1e-3) if inertial else 1.5, 2 * self.period)  # seconds
            away = self._marks.at(now + lead)[robots, :2] - x[:, :2]
            off_course = wrap(np.arctan2(away[:, 1], away[:, 0]) - x[:, 2] - self._slip[robots])
            pace = np.minimum(np.hypot(*away.T) / np.broadcast_to(lead, len(self._speed))[robots], 1.5 * speed)
            if inertial:
                push[:, 3] = np.clip(agility * (pace - x[:, 3]), -self._thrust[robots], self._thrust[robots])
                push[:, 4] = agility**2 * np.clip(off_course, -1, 1) - _DAMPING * agility * x[:, 4]
            else:
                turn_rate = np.clip(off_course / max(0.7, 1.3 * self.period), -_MAX_TURN_RATE, _MAX_TURN_RATE)
                twists[robots] = np.stack([pace * np.maximum(np.cos(off_course), 0), turn_rate * (speed > 0)], 1)
        return push

    def _normal(self, *shape: int) -> Floats:
        return self._random.standard_normal(shape)


def _root(W: Floats) -> Floats:
    """Return L with L L' = W, for a stack that may be singular."""
    return np.asarray(np.linalg.cholesky(W + (1e-9 * W + 1e-200) * np.eye(W.shape[-1])), float)
