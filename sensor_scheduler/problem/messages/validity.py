"""The ways in which stock messages say that a number is no measurement. Each check returns the cause, or None."""

import math
from collections.abc import Callable
from typing import Any

from sensor_scheduler.problem.messages.paths import Path, field_names
from sensor_scheduler.problem.messages.usual_fields import LOCAL_AXES, NAV_SAT_FIX

Check = Callable[[Any, Path, float], str | None]  # of a message, a field and that field's value

_PLACE = ("latitude", "longitude", "altitude", *LOCAL_AXES)
_OTHER_AXES = {"_ned": "north, east and down", "_optical": "a camera's", "_optical_frame": "a camera's"}  # REP 103


def other_axes(frame: str) -> str | None:
    """Say so if a frame's name shows that its axes are not x forward or east, and z up."""
    for suffix, axes in _OTHER_AXES.items():
        if frame.endswith(suffix):
            return f"the axes of its frame {frame} are {axes}; transform it, or give `fields`"
    return None


def _fix(fix: Any, path: Path, value: float) -> str | None:
    if path[0] not in _PLACE:
        return None
    if fix.status.status < 0:
        state = "has no fix" if fix.status.status == -1 else "has not set its status"
        return f"the receiver {state} (status {fix.status.status})"
    if fix.latitude == 0 and fix.longitude == 0:
        return "the fix is empty, at latitude 0 and longitude 0"
    if not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
        return "the fix is not a place on Earth"
    return "the fix has no altitude" if math.isnan(value) else None


def _imu(imu: Any, path: Path, _: float) -> str | None:
    covariance = f"{path[0]}_covariance"
    if covariance in field_names(imu) and getattr(imu, covariance)[0] == -1:  # REP 145
        return f"the IMU does not report {path[0]} ({covariance}[0] is -1)"
    return None


def _range(message: Any, path: Path, value: float) -> str | None:
    return _distance(value, message.min_range, message.max_range) if path[0] == "range" else None


def _scan(scan: Any, path: Path, value: float) -> str | None:
    return _distance(value, scan.range_min, scan.range_max) if path[0] == "ranges" else None


def _distance(value: float, low: float, high: float) -> str | None:
    """Apply REP 117. Limits that a driver left at zero say nothing."""
    limited = low < high
    if value == math.inf or (limited and value > high):
        return "nothing is within the sensor's range"
    if value < (low if limited else 0):
        return "the range is below the sensor's minimum"
    return None


CHECKS: dict[str, Check] = {
    NAV_SAT_FIX: _fix,
    "sensor_msgs/msg/Imu": _imu,
    "sensor_msgs/msg/Range": _range,
    "sensor_msgs/msg/LaserScan": _scan,
    "sensor_msgs/msg/MultiEchoLaserScan": _scan,
}
