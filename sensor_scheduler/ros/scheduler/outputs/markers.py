"""What RViz shows of one step: where each body is, how well that is known, and which sensors are on."""

import math
from collections.abc import Sequence

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from sensor_scheduler.arrays import Floats
from sensor_scheduler.ros.scheduler.outputs.bodies import Body

SIGMAS = 2
_SIZE = 0.3  # metres, of a body
_TEXT_HEIGHT = 0.8
_MOST_LINES = 20
_ON, _OFF, _TEXT = (0.1, 0.8, 0.3), (0.6, 0.6, 0.6), (1.0, 1.0, 1.0)


def clear(header: Header) -> Marker:
    """Return the marker that removes the last step's."""
    return Marker(header=header, action=Marker.DELETEALL)  # with a namespace, RViz would clear only that one


def body(
    header: Header, number: int, shown: Body, mean: Floats, covariance: Floats, active: Sequence[str]
) -> list[Marker]:
    """Return a ball at the estimate, its uncertainty ellipse and a label. They are green while a sensor sees it."""
    on = [name for name in active if name in shown.sensors]
    colour, (x, y, z) = _ON if on else _OFF, mean[:3].tolist()
    ball = _marker(header, "estimate", number, Marker.SPHERE, (x, y, z), colour)
    ellipse = _marker(header, "uncertainty", number, Marker.CYLINDER, (x, y, z), colour)
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    # RViz complains of a zero scale.
    ellipse.scale.y, ellipse.scale.x = np.clip(2 * SIGMAS * np.sqrt(np.abs(variances)), 1e-3, 1e6).tolist()
    ellipse.scale.z, ellipse.color.a = 0.01, 0.35
    heading = math.atan2(axes[1, 1], axes[0, 1])
    ellipse.pose.orientation.z, ellipse.pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    return [ball, ellipse, _label(header, "sensors", number, (x, y, z + 2 * _TEXT_HEIGHT), [shown.name, *on])]


def other_sensors(header: Header, bodies: Sequence[Body], active: Sequence[str]) -> list[Marker]:
    """Return a list, above the origin, of the sensors that are on and see no body."""
    on = [name for name in active if not any(name in shown.sensors for shown in bodies)]
    return [_label(header, "other sensors", 0, (0.0, 0.0, 2.0), on)] if on else []


def _label(header: Header, group: str, number: int, at: Sequence[float], lines: list[str]) -> Marker:
    label = _marker(header, group, number, Marker.TEXT_VIEW_FACING, at, _TEXT)
    label.scale.z = _TEXT_HEIGHT
    rest = len(lines) - _MOST_LINES
    label.text = "\n".join(lines[:_MOST_LINES] + [f"+{rest}"] * (rest > 0))
    return label


def _marker(header: Header, group: str, number: int, kind: int, at: Sequence[float], colour: Sequence[float]) -> Marker:
    marker = Marker(header=header, ns=group, id=number, type=kind)
    marker.pose.position.x, marker.pose.position.y, marker.pose.position.z = at
    marker.scale.x = marker.scale.y = marker.scale.z = _SIZE
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *colour, 1.0
    return marker
