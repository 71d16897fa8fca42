"""Where simulated robots are meant to be: on their documents' routes, or on made-up ones near their landmarks."""

from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.problem.robots.motion_models import ConstantVelocity, Unicycle
from sensor_scheduler.problem.robots.robot import Robot
from sensor_scheduler.problem.robots.team import Team

_WAYPOINTS = 24  # of a made-up route
_LEAST_RADIUS = 5.0  # metres, of the area that a robot roams
_USUAL_SPEED = 1.0  # m/s
_ROUTE_TOLERANCE = 0.03  # of a route's radius, by which noise may push a robot off it


class Route(NamedTuple):
    """A mark moves from a robot's start to the first waypoint, and then round and round. The robot follows it."""

    start: Floats  # x, y and z
    waypoints: Floats  # points x 3
    speed: float
    radius: float  # of the area
    agility: float  # 1/s: how fast a robot with no odometry corrects its course
    thrust: float  # m/s^2: the most with which a unicycle with no odometry changes its speed


def route_of(robot: Robot, team: Team, period: float, random: np.random.Generator) -> Route:
    """Return a robot's route.

    The filter is not told how a robot without odometry steers. So unless a route demands more, it steers no harder
    than its `noise` would push it anyway, and the filter's model stays true.
    """
    start = robot.body(np.array(robot.start))[:3]
    seen = dict.fromkeys(name for device in robot.devices for name in device.targets if name in team.landmarks)
    anchors = np.array(
        robot.route or [team.landmarks[name] for name in seen or team.landmarks] or [start.tolist()], float
    )
    if not robot.route or "z" not in robot.motion.states:
        anchors[:, 2] = start[2]
    radius = max(float(np.hypot(*np.ptp(anchors[:, :2], axis=0))) / 2, _LEAST_RADIUS)
    speed = min(_USUAL_SPEED, radius / (10 * max(period, 1)))
    agility, thrust, waypoints = 0.0, np.inf, anchors
    if isinstance(robot.motion, ConstantVelocity):
        # White acceleration a on a spring of frequency w gives a spread of a / sqrt(2.8 w^3).
        spread = radius * (_ROUTE_TOLERANCE if robot.route else 0.5)
        tied = robot.route or team.landmarks or any(device.targets for device in robot.devices)
        agility = (robot.noise[0] ** 2 / (2.8 * spread**2)) ** (1 / 3) if tied else 0.0
    elif isinstance(robot.motion, Unicycle):
        agility = (robot.noise[1] / 2) ** (2 / 3)
        if not robot.route and robot.speed is None:
            speed, thrust = min(speed, agility * radius / 4), max(robot.noise[0] / 12, robot.noise[0] ** 2)
    speed = speed if robot.speed is None else robot.speed
    if robot.route:
        legs = np.linalg.norm(np.diff([start, *anchors, anchors[0]], axis=0), axis=1)
        agility = max(agility, 8 * speed / max(float(legs[legs > 0].mean()) if legs.any() else radius, 1e-3))
    elif isinstance(robot.motion, ConstantVelocity) and robot.speed is None:
        waypoints, speed = anchors.mean(0, keepdims=True), agility * radius / 8
    else:
        sight = min([radius, *(device.view.range for device in robot.devices)]) / 2
        turns = random.uniform(0, 2 * np.pi, _WAYPOINTS)
        waypoints = random.choice(anchors, _WAYPOINTS) + sight * np.stack([np.cos(turns), np.sin(turns), 0 * turns], 1)
        agility = max(agility, 2 * speed / radius)
    return Route(start, waypoints, speed, radius, min(agility, 0.6 / period), thrust)


class Marks:
    """Every robot's mark at once. The routes are laid end to end, so that one search finds them all."""

    def __init__(self, routes: list[Route]) -> None:
        lines = [np.vstack([route.start, route.waypoints, route.waypoints[0]]) for route in routes]
        along = [np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()) for line in lines]
        self._speed = np.array([route.speed for route in routes])
        self._approach, ends = np.array([(distances[1], distances[-1]) for distances in along]).T
        self._lap = np.maximum(ends - self._approach, 1e-9)
        self._offset = np.cumsum(ends + 1) - (ends + 1)
        self._along = np.concatenate([d + offset for d, offset in zip(along, self._offset, strict=True)])
        self._points = np.vstack(lines)

    def at(self, seconds: Floats | float) -> Floats:
        """Return robots x 3 positions, so long after the start."""
        gone = self._speed * seconds
        gone = np.where(gone > self._approach, self._approach + (gone - self._approach) % self._lap, gone)
        return np.stack([np.interp(gone + self._offset, self._along, axis) for axis in self._points.T], 1)
