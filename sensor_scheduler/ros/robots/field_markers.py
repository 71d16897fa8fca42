"""What RViz shows of a field: its estimate, how well that is known, and where the sensors that are on are."""

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sensor_scheduler.arrays import Floats
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.robots.field import Field

_LOW, _MEAN, _HIGH = (0.1, 0.3, 0.9), (0.9, 0.9, 0.9), (0.9, 0.2, 0.1)
_ON, _OFF, _BAR = (0.1, 0.8, 0.3), (0.6, 0.6, 0.6), (1.0, 0.8, 0.2)


def draw(field: Field, record: StepRecord, positions: Floats, frame_id: str) -> MarkerArray:
    """Return a tile and a bar at each point of the grid, and a ball at each of the sensors x 2 positions not NaN.

    Tiles run from blue to red over two of the field's own standard deviations each way. A bar is one spacing high
    where nothing is known, and shrinks with the estimate's standard deviation.
    """
    header, spacing, points = Header(frame_id=frame_id), field.grid.spacing, field.grid.points
    spread = np.sqrt(np.diag(field.dynamics.P0))
    level, doubt = np.nan_to_num([record.estimate / spread, np.sqrt(np.abs(record.variance)) / spread])

    tiles = _marker(header, "estimate", Marker.CUBE_LIST, (spacing, spacing, spacing / 100))
    tiles.points = [Point(x=x, y=y) for x, y in points.tolist()]
    channels = [np.interp(level, (-2, 0, 2), ramp) for ramp in zip(_LOW, _MEAN, _HIGH, strict=True)]
    tiles.colors = [_colour(*shade) for shade in np.transpose(channels).tolist()]

    bars = _marker(header, "uncertainty", Marker.LINE_LIST, (spacing / 20, 0.0, 0.0))
    tops = np.column_stack([points, spacing * doubt]).tolist()
    bars.points = [Point(x=x, y=y, z=z) for x, y, top in tops for z in (0.0, top)]
    bars.color = _colour(*_BAR)

    balls = _marker(header, "sensors", Marker.SPHERE_LIST, (spacing / 4,) * 3)
    for sensor, (x, y) in zip(field.sensors, positions.tolist(), strict=True):
        if np.isfinite([x, y]).all():
            balls.points.append(Point(x=x, y=y, z=spacing / 4))
            balls.colors.append(_colour(*(_ON if sensor.name in record.active else _OFF)))
    if not balls.points:
        balls.action = Marker.DELETE
    return MarkerArray(markers=[tiles, bars, balls])


def _marker(header: Header, group: str, kind: int, scale: tuple[float, ...]) -> Marker:
    marker = Marker(header=header, ns=group, type=kind, color=_colour(1.0, 1.0, 1.0))
    marker.scale.x, marker.scale.y, marker.scale.z = scale
    return marker


def _colour(red: float, green: float, blue: float) -> ColorRGBA:
    return ColorRGBA(r=red, g=green, b=blue, a=1.0)
