"""What RViz shows of one step: where each body is, how well that is known, and which sensors are on."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.ros.scheduler.outputs.bodies import COMPONENTS, Body

SIGMAS = 2
_SIZE = 0.3  # metres, of a body
_TEXT_HEIGHT = 0.8
_MOST_LINES = 20
_MOST_NAMES = 100  # of landmarks, past which none is shown
_ORIGIN = (0.0, 0.0, 0.0)
_ON, _OFF, _TEXT, _LANDMARK = (0.1, 0.8, 0.3), (0.6, 0.6, 0.6), (1.0, 1.0, 1.0), (0.95, 0.65, 0.15)


def draw(header: Header, bodies: Sequence[Body], record: StepRecord) -> Iterator[Marker]:
    """Yield the markers of one step, after one that removes the last step's."""
    yield Marker(header=header, action=Marker.DELETEALL)  # with a namespace, RViz would clear only that one
    active, places = set(record.active), {}
    for number, body in enumerate(bodies):
        mean, covariance = body.motion(record)
        places[body.name] = mean[:3].tolist()
        yield from _body(header, number, body, mean, covariance, [name for name in body.sensors if name in active])
    of_bodies = {name for body in bodies for name in body.sensors}
    if others := [name for name in record.active if name not in of_bodies]:
        yield _label(header, "other sensors", 0, (0.0, 0.0, 2.0), others)
    if isinstance(record.model, Team):
        yield from _landmarks(header, record.model.landmarks)
        yield from _rays(header, record.model, record.sightings, {**record.model.landmarks, **places})


def _body(header: Header, number: int, body: Body, mean: Floats, covariance: Floats, on: list[str]) -> Iterator[Marker]:
    """Yield a ball at the estimate, its uncertainty ellipse and a label. They are green while a sensor sees it."""
    colour, (x, y, z) = _ON if on else _OFF, mean[:3].tolist()
    yield _marker(header, "estimate", number, Marker.SPHERE, (x, y, z), colour)
    ellipse = _marker(header, "uncertainty", number, Marker.CYLINDER, (x, y, z), colour)
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    # RViz complains of a zero scale.
    ellipse.scale.y, ellipse.scale.x = np.clip(2 * SIGMAS * np.sqrt(np.abs(variances)), 1e-3, 1e6).tolist()
    ellipse.scale.z, ellipse.color.a = 0.01, 0.35
    yield _turned(ellipse, math.atan2(axes[1, 1], axes[0, 1]))
    if COMPONENTS["yaw"] in body.places:
        arrow = _marker(header, "heading", number, Marker.ARROW, (x, y, z), colour)
        arrow.scale.x, arrow.scale.y, arrow.scale.z = 2 * _SIZE, _SIZE / 4, _SIZE / 4
        yield _turned(arrow, mean[COMPONENTS["yaw"]])
    yield _label(header, "sensors", number, (x, y, z + 2 * _TEXT_HEIGHT), [body.name, *on])


def _landmarks(header: Header, landmarks: Mapping[str, Sequence[float]]) -> Iterator[Marker]:
    if landmarks:
        cubes = _marker(header, "landmarks", 0, Marker.CUBE_LIST, _ORIGIN, _LANDMARK)
        cubes.points = [_point(at) for at in landmarks.values()]
        yield cubes
    if len(landmarks) <= _MOST_NAMES:
        for number, (name, (x, y, z)) in enumerate(landmarks.items()):
            label = _label(header, "landmark names", number, (x, y, z + 2 * _SIZE), [name])
            label.scale.z = _TEXT_HEIGHT / 2
            yield label


def _rays(
    header: Header, team: Team, sightings: Sequence[tuple[str, str]], places: Mapping[str, Sequence[float]]
) -> Iterator[Marker]:
    """Yield a line from each sensor's robot to each target that it saw."""
    owners = {channel.name: team.robots[channel.robot].name for channel in team.channels} if sightings else {}
    pairs = [(owners.get(sensor, ""), target) for sensor, target in sightings]
    if ends := [_point(places[name]) for pair in pairs if all(name in places for name in pair) for name in pair]:
        rays = _marker(header, "rays", 0, Marker.LINE_LIST, _ORIGIN, _ON)
        rays.points, rays.scale.x, rays.scale.y, rays.scale.z = ends, _SIZE / 10, 0.0, 0.0
        yield rays


def _point(at: Sequence[float]) -> Point:
    return Point(x=float(at[0]), y=float(at[1]), z=float(at[2]))


def _turned(marker: Marker, yaw: float) -> Marker:
    marker.pose.orientation.z, marker.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return marker


def _label(header: Header, group: str, number: int, at: Sequence[float], lines: list[str]) -> Marker:
    label = _marker(header, group, number, Marker.TEXT_VIEW_FACING, at, _TEXT)
    label.scale.z = _TEXT_HEIGHT
    rest = len(lines) - _MOST_LINES
    label.text = "\n".join(lines[:_MOST_LINES] + [f"+{rest}"] * (rest > 0))
    return label


def _marker(header: Header, group: str, number: int, kind: int, at: Sequence[float], colour: Sequence[float]) -> Marker:
    marker = Marker(header=header, ns=group, id=number, type=kind)
    marker.pose.position = _point(at)
    marker.scale.x = marker.scale.y = marker.scale.z = _SIZE
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *colour, 1.0
    return marker
