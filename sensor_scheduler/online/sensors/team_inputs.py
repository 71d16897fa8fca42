"""What only a team takes in: readings that name a target, and odometry. Faults in either are named, and never raise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Floats
from sensor_scheduler.limits import MAX_NAME_LENGTH
from sensor_scheduler.online.filtering.fixed_lag import FixedLagFilter
from sensor_scheduler.online.filtering.odometry import Twist, Twists
from sensor_scheduler.online.sensors.health import RECENT_STEPS
from sensor_scheduler.online.sensors.reading_router import ReadingRouter, as_numbers
from sensor_scheduler.online.status import Finding, Level, listing
from sensor_scheduler.problem.robots.team import Team

_MAX_VALUE = 1e8  # no robot on Earth reads more, and squares of the result stay finite
_MAX_TWIST = 1e4  # m/s or rad/s
_MAX_JUMP, _MAX_ACCELERATION = 10.0, 50.0  # between two twists; the second lets a lasting change through
_MAX_LEAD = 2.0  # seconds, beyond a step, by which a twist may be stamped ahead
_MAX_AGE = 10.0  # seconds by which it may be stamped behind
_FIRST_TWIST = 5.0  # seconds that a robot's odometry may take to be heard
_KEPT = 2.0  # seconds of twists before the oldest step, for readings with a delay
_MOST_NAMED = 20  # faults of one kind


class TeamInputs:
    """Passes readings on to the router under the names that masks use, and keeps the twists."""

    def __init__(self, fixed_lag: FixedLagFilter, router: ReadingRouter) -> None:
        self.twists = Twists()
        self._filter, self._router = fixed_lag, router
        self._team: Team | None = None
        self._joined: dict[str, float] = {}  # the running time at which each robot on odometry entered the team
        self._running = 0.0  # seconds
        self._faults: dict[str, dict[str, int]] = {}  # by a message with {} for names: each name's last step

    def begin_step(self, team: Team, stamp: float, seconds: float) -> None:
        """Note the team of a step that is about to be added."""
        if team is not self._team:
            self._team = team
            self._joined = {r.name: self._joined.get(r.name, self._running) for r in team.robots if r.odometry}
            self.twists.keep_only(set(self._joined))
        self._running += seconds
        if epochs := self._filter.epochs:
            went_back = stamp <= epochs[-1].stamp
            self.twists.forget(min(epochs[0].stamp, stamp) - _KEPT, stamp + seconds if went_back else math.inf)

    def add_reading(
        self,
        team: Team,
        name: str,
        values: ArrayLike,
        stamp: float | None,
        V: ArrayLike | None,
        now: float | None,
        target: str | None,
    ) -> None:
        """Take a reading, under its device's name or its name in masks."""
        values = numbers = _within_reach(as_numbers(values))
        if (named := team.named.get(name)) is None or not named.device.targets:
            self._router.add(name, values, stamp, V, now)
            return
        device, targets = named
        if not len(numbers):
            for sensor in [f"{device.name}/{one}" for one in targets] if device.each else [device.name]:
                self._router.add(sensor, values, stamp, V, now)
        elif (known := targets[0] if target is None and len(targets) == 1 else team.target_named(target)) is None:
            cause = "readings of {} are dropped: no landmark or robot has that name; check `landmarks` and `target`"
            self._note(cause, f"{(target or '')[:MAX_NAME_LENGTH]!r} by {device.name}")
        elif known in device.target_set:  # it may well see others, which `to` leaves out
            self._router.add(f"{device.name}/{known}" if device.each else device.name, values, stamp, V, now, known)

    def add_all(self, team: Team, values: Floats, stamp: float | None, now: float | None) -> None:
        """Take every row of a team at once: each sensor's values for each of its targets in turn."""
        for j in self._router.sift(team, values, stamp, now):
            sensor, targets = team.sensors[j], team.channels[j].targets or (None,)
            for target, own in zip(targets, values[sensor.rows].reshape(len(targets), -1), strict=True):
                if not np.isnan(own).all():
                    self._router.add(sensor.name, _within_reach(own), stamp, None, now, target)

    def add_odometry(self, robot: str, twist: ArrayLike, stamp: float | None, now: float | None) -> None:
        """Take a speed and a turn rate, and work through again any step that they change."""
        numbers, epochs = as_numbers(twist), self._filter.epochs
        if numbers is None or len(numbers) != 2 or not (np.abs(numbers) <= _MAX_TWIST).all():
            self._note("odometry of {} is dropped: it is not a finite speed and turn rate", robot)
            return
        seconds, present = (epochs[-1].seconds, epochs[-1].stamp) if epochs else (0.0, None)
        present = present if now is None else now
        time = present if stamp is None or (not stamp and now is not None) else stamp
        if present is not None and time is not None and not -_MAX_AGE <= time - present <= seconds + _MAX_LEAD:
            cause = "odometry of {} is stamped far from now, so its arrival is used; check its clock and use_sim_time"
            self._note(cause, robot)
            time = present
        if time is None or not math.isfinite(time):
            return
        new, last = Twist(time, *numbers.tolist()), self.twists.latest(robot)
        if last and math.dist(new[1:], last[1:]) > _MAX_JUMP + _MAX_ACCELERATION * abs(time - last.time):
            self._note("odometry of {} is dropped where it jumps further than any robot can; check its driver", robot)
            return
        self.twists.add(robot, new)
        if self._team and (r := self._team.arrays.target_numbers.get(robot)) is not None and robot in self._joined:
            odometry = self._team.robots[r].odometry
            holds_from = time - (odometry.delay if odometry else 0)
            if changed := next((epoch for epoch in epochs if not epoch.is_before(holds_from)), None):
                self._filter.rewind(changed)

    def findings(self) -> list[Finding]:
        """Return what has been wrong lately."""
        if not self._filter.epochs:
            return []
        newest, named = self._filter.epochs[-1], {}
        for message, steps in self._faults.items():
            named[message] = [name for name, step in steps.items() if newest.step - step < RECENT_STEPS]
        waited = (name for name, joined in self._joined.items() if self._running - joined > _FIRST_TWIST)
        unheard = "odometry of {} is silent, so it is taken to stand still; check its topic and type"
        named[unheard] = [name for name in waited if not self.twists.latest(name)]
        stopped = "odometry of {} has fallen silent, so its last twist is held; its driver or its link is down"
        named[stopped] = [name for name in self._joined if self.twists.is_silent(name, newest.stamp)]
        return [(Level.WARN, message.format(listing(sorted(names)))) for message, names in named.items() if names]

    def _note(self, message: str, name: str) -> None:
        steps = self._faults.setdefault(message, {})
        steps.pop(name, None)
        steps[name] = self._filter.epochs[-1].step if self._filter.epochs else 0
        if len(steps) > _MOST_NAMED:
            del steps[next(iter(steps))]


def _within_reach(values: Floats | None) -> Floats:
    """Return a reading with NaN for what cannot be one, which the router then counts against its sensor."""
    return np.full(1, np.nan) if values is None else np.where(np.abs(values) <= _MAX_VALUE, values, np.nan)
