"""The report's map: tracks, ellipses, landmarks, and where each sensor was used."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.lines import Line2D

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.report import plots
from sensor_scheduler.offline.report.tracks import Track, Tracks

_ESTIMATE, _TRUTH, _INK = plots.COLOURS[0], "#adb5bd", "#212529"
_USE_COLOURS = (plots.COLOURS[5], plots.COLOURS[1], plots.COLOURS[2], plots.COLOURS[3], plots.COLOURS[4])
_USE_MARKERS = "osD^vP"
_RADIUS_95 = 2.4477  # of the ellipse that holds 95% of a normal distribution in the plane, in standard deviations
_ELLIPSES = 60  # in all, but at least a few for each robot
_MAX_MARKS = 1_500  # of each sensor; any more are thinned evenly
_MAX_RAYS = 300
_MAX_KINDS = 10
_MAX_NAMED_LANDMARKS = 40


def map_height(tracks: Tracks) -> float:
    """Return the inches at which the map fills its frame."""
    width, height = np.ptp(_corners(tracks), axis=0)
    return float(np.clip(plots.INNER_WIDTH * height / width, 2.5, 6.5))


def legend_rows(tracks: Tracks) -> int:
    """Return how many rows the legend may need."""
    return -(-(4 + min(len(tracks.uses), _MAX_KINDS)) // 6)


def draw_map(axes: Axes, tracks: Tracks) -> Axes:
    """Draw the map, to one scale in x and y."""
    keys: dict[str, Any] = {}
    for name, track in tracks.robots.items():
        if np.isfinite(track.truth).any():
            (keys["true"],) = axes.plot(*track.truth.T, color=_TRUTH, linewidth=2.6, zorder=2)
        (keys["estimated"],) = axes.plot(*track.estimate.T, color=_ESTIMATE, linewidth=0.8, zorder=3)
        _ellipses(axes, track, max(4, _ELLIPSES // len(tracks.robots)))
        if len(known := track.estimate[np.isfinite(track.estimate).all(1)]):
            axes.plot(*known[-1], "o", color=_ESTIMATE, markeredgecolor="white", markersize=7, zorder=7)
            _name(axes, name, known[-1], color=_ESTIMATE, weight="bold")
    keys["95% ellipse"] = Line2D([], [], ls="", marker="o", markersize=9, color=_ESTIMATE, alpha=0.3)
    if tracks.landmarks:
        places = np.array(list(tracks.landmarks.values()))
        (keys["landmark"],) = axes.plot(*places.T, "*", color=_INK, markersize=9, zorder=6)
        for name, place in tracks.landmarks.items() if len(places) <= _MAX_NAMED_LANDMARKS else ():
            _name(axes, name, place, color=_INK)
    seldom_first = sorted(tracks.uses, key=lambda name: len(tracks.uses[name]))[:_MAX_KINDS]
    for j, name in enumerate(seldom_first):
        keys[f"{name} used"] = _uses(axes, tracks.uses[name], j)
    axes.ignore_existing_data_limits = True  # a wide first ellipse, or a far landmark's ray, must not set the scale
    axes.update_datalim(_corners(tracks))
    axes.set(xlabel="x (m)", ylabel="y (m)", xmargin=0, ymargin=0)
    axes.set_aspect("equal", adjustable="datalim")
    plots.legend(axes, list(keys.values()), list(keys), legend_rows(tracks))
    return axes


def _corners(tracks: Tracks) -> Floats:
    """Return the lower left and upper right of what is drawn, with a margin."""
    series = [rows for track in tracks.robots.values() for rows in (track.estimate, track.truth)]
    points = np.vstack([*series, *tracks.landmarks.values()])
    low, high = np.nanmin(points, 0), np.nanmax(points, 0)
    margin = max(0.06 * (high - low).max(), 0.5, 1e-6 * np.abs(high).max())
    return np.array([low - margin, high + margin])


def _ellipses(axes: Axes, track: Track, count: int) -> None:
    known = np.flatnonzero(np.isfinite(track.estimate).all(1) & np.isfinite(track.covariance[:, :2]).all(1))
    steps = _thinned(known[::-1], count)
    xx, yy, xy = np.nan_to_num(track.covariance[steps]).T
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    long, short = (2 * _RADIUS_95 * np.sqrt(np.maximum(mean + sign * spread, 0)) for sign in (1, -1))
    angles = np.degrees(np.arctan2(2 * xy, xx - yy) / 2)
    look: Any = {"facecolor": f"{_ESTIMATE}1a", "edgecolor": f"{_ESTIMATE}80", "linewidth": 0.5, "zorder": 2.5}
    place: Any = {"units": "xy", "offsets": track.estimate[steps], "offset_transform": axes.transData}
    axes.add_collection(EllipseCollection(long, short, angles, **place, **look), autolim=False)


def _uses(axes: Axes, uses: Floats, rank: int) -> Line2D:
    """Mark one sensor's readings. The seldom used come first, and are drawn larger and on top."""
    colour, marker = _USE_COLOURS[rank % len(_USE_COLOURS)], _USE_MARKERS[rank % len(_USE_MARKERS)]
    rays = _thinned(uses[np.isfinite(uses).all(1)], _MAX_RAYS).reshape(-1, 2, 2)
    axes.add_collection(LineCollection(list(rays), color=colour, linewidth=0.5, alpha=0.3, zorder=1.5), autolim=False)
    marks = _thinned(uses, _MAX_MARKS)[:, :2]
    size = float(np.clip(40 / np.sqrt(len(marks)), 2.2, 5))
    return axes.plot(*marks.T, marker, color=colour, markersize=size, markeredgewidth=0, zorder=5 - rank / 20)[0]


def _name(axes: Axes, name: str, place: Floats, **look: Any) -> None:
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8}
    at = (place[0], place[1])
    axes.annotate(plots.label(name), at, (6, 5), textcoords="offset points", size=8, bbox=box, zorder=8, **look)


def _thinned(rows: Any, most: int) -> Any:
    return rows[:: max(1, -(-len(rows) // most))]
