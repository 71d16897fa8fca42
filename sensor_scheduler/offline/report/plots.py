"""The report's figures. They use no pyplot, so they need no display and share no state."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sensor_scheduler.offline.report.limited import Limited
from sensor_scheduler.offline.report.trace import Trace, smoothed

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#555555")
ON, UNHEARD, OFF = "#0072b2", "#e69f00", "#f1f3f5"

_WIDTH = 10.0  # inches
_LEFT, _RIGHT = 1.75, 0.65  # the same margins in every figure, so that their steps line up
INNER_WIDTH = _WIDTH - _LEFT - _RIGHT
_MAX_LABELS = 200
_MAX_LABEL_LENGTH = 24
_LIMIT: Any = {"color": COLOURS[-1], "linestyle": "--", "linewidth": 1}
_STYLE: Any = {
    "text.parse_math": False,  # a sensor may be called $a$
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser draws the text, in any alphabet
    "svg.image_inline": True,
    "svg.hashsalt": "report",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


@contextmanager
def style() -> Iterator[None]:
    """Make and save figures inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def as_svg(axes: Axes) -> str:
    """Return the figure of these axes as an element for an HTML page."""
    text = io.StringIO()
    figure: Any = axes.figure
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def canvas(height: float, legend_rows: int = 1) -> Axes:
    """Return the axes of a new figure, so many inches high, with room above for a legend."""
    whole = height + 0.6 + 0.2 * legend_rows
    figure = Figure((_WIDTH, whole))
    return figure.add_axes((_LEFT / _WIDTH, 0.45 / whole, INNER_WIDTH / _WIDTH, height / whole))


def activity_height(trace: Trace) -> float:
    """Return the inches that give each sensor's label room."""
    return max(0.22 * min(len(trace.sensors), 12), 0.125 * min(len(trace.sensors), _MAX_LABELS), 0.4)


def mask_image(axes: Axes, trace: Trace) -> None:
    """Draw the masks, with a row for each sensor."""
    heard = trace.on - trace.unheard
    shares = ((heard, ON), (trace.unheard, UNHEARD), (1 - trace.on, OFF))
    image = np.clip(sum(share[..., None] * to_rgb(colour) for share, colour in shares), 0, 1)
    axes.imshow(image, aspect="auto", interpolation="none", extent=(*_span(trace), len(trace.sensors) - 0.5, -0.5))
    axes.grid(False)
    axes.spines[:].set_visible(False)


def activity(axes: Axes, trace: Trace) -> Axes:
    """Draw who was on when, with each sensor's share of the steps on the right."""
    mask_image(axes, trace)
    rows = len(trace.sensors)
    labelled = range(0, rows, -(-rows // _MAX_LABELS))
    size = 8.5 if rows <= 12 else 7
    axes.set_yticks(labelled, [label(trace.sensors[j]) for j in labelled], fontsize=size)
    if rows <= _MAX_LABELS:
        axes.hlines(np.arange(rows - 1) + 0.5, *_span(trace), colors="white", linewidth=0.8)
    for j in labelled:
        share = f"{trace.duty[j]:.0%}" if not 0 < trace.duty[j] < 0.005 else "<1%"
        axes.text(1.05, j, share, transform=axes.get_yaxis_transform(), ha="right", va="center", fontsize=size)
    axes.tick_params("y", length=0)
    axes.tick_params("x", labeltop=rows > 30)
    _over_steps(axes, trace)
    return axes


def uncertainty(axes: Axes, trace: Trace) -> Axes:
    """Draw the error beside the filter's own prediction of it. A log from a robot has only the prediction."""
    if np.isfinite(trace.error).any():
        lines = {"actual": (trace.error, COLOURS[0]), "predicted": (trace.predicted_error, COLOURS[5])}
    elif np.isfinite(trace.position_sigma).any():
        lines = {"predicted, of a position": (trace.position_sigma, COLOURS[5])}
    else:
        lines = {"predicted, over all states": (trace.state_sigma, COLOURS[5])}
    for series, colour in lines.values():
        _line(axes, trace, series, colour)
    _finish(axes, trace, "RMS error", list(lines))
    return axes


def energy(axes: Axes, trace: Trace) -> Axes:
    """Draw what is left in each battery, or with none, what has been spent."""
    lines = trace.energy_left or {"spent": trace.spent}
    for j, series in enumerate(lines.values()):
        _line(axes, trace, series, COLOURS[j % len(COLOURS)])
    keys = dict(zip(lines, axes.lines, strict=True)) if 0 < len(trace.energy_left) < len(COLOURS) else {}
    for first, charge, steps in trace.paces if trace.energy_left else ():
        (keys["even pace"],) = axes.plot([first - 1, first - 1 + steps], [charge, 0], **_LIMIT)
    _finish(axes, trace, "energy left" if trace.energy_left else "energy spent", [])
    left = np.array([*trace.energy_left.values()])
    if np.isfinite(left).any() and np.nanmax(left) > np.nanmin(left) > 0.5 * np.nanmax(left):  # early in a mission
        margin = 0.1 * (np.nanmax(left) - np.nanmin(left))
        axes.set_ylim(np.nanmin(left) - margin, np.nanmax(left) + margin)
    if keys:
        legend(axes, list(keys.values()), list(keys))
    return axes


def against_limits(axes: Axes, trace: Trace, limits: Sequence[Limited], quantity: str) -> Axes:
    """Draw some quantities, each with its limit dashed in the same colour."""
    shown = limits[: len(COLOURS) - 1]
    for limited, colour in zip(shown, COLOURS, strict=False):
        _line(axes, trace, limited.values, colour)
    lines = list(axes.lines)
    for limited, colour in zip(shown, COLOURS, strict=False):
        limit = np.where(np.isfinite(limited.values), limited.limit, np.nan)
        axes.plot(trace.steps, limit, **_LIMIT | {"color": colour if len(shown) > 1 else COLOURS[5]})
    _finish(axes, trace, quantity, [])
    legend(axes, [*lines, axes.lines[len(lines)]], [*(limited.name for limited in shown), "limit"])
    return axes


def effort(axes: Axes, trace: Trace) -> Axes:
    """Draw each plan's solve time, and on the right its certified gap."""
    _line(axes, trace, 1e3 * trace.solve_time, COLOURS[0])
    _finish(axes, trace, "solve time (ms)", [])
    if np.isfinite(trace.gap).any():
        right: Any = axes.twinx()
        _line(right, trace, trace.gap, COLOURS[5])
        right.grid(False)
        right.set_ylim(0, max(0.01, 1.1 * np.nanmax(trace.gap)))
        right.yaxis.set_major_formatter(PercentFormatter(1))
        legend(axes, [*axes.lines, *right.lines], ["solve time", "certified gap (right)"])
    return axes


def errors_together(axes: Axes, traces: Sequence[Trace]) -> Axes:
    """Draw each run's error, smoothed so that the runs can be told apart."""
    measured = all(np.isfinite(trace.error).any() for trace in traces)
    placed = all(np.isfinite(trace.position_sigma).any() for trace in traces)
    longest = max(traces, key=lambda trace: trace.steps[-1])
    for trace, colour in zip(traces, COLOURS, strict=False):
        series = trace.error if measured else trace.position_sigma if placed else trace.state_sigma
        _line(axes, trace, smoothed(series, max(1, len(series) // 25)), colour)
    _finish(axes, longest, "RMS error" if measured else "predicted RMS error", [trace.name for trace in traces])
    return axes


def trade_off(axes: Axes, curves: dict[str, list[tuple[float, float]]]) -> Axes:
    """Draw each policy's points of (sensors on in a step, RMSE)."""
    lines = []
    for j, (policy, points) in enumerate(curves.items()):
        colour = COLOURS[j % len(COLOURS)]
        if policy == "all_on":  # a level to aim at, which as a point would squeeze the rest into a corner
            lines.append(axes.axhline(points[0][1], color=COLOURS[-1], linestyle="--"))
        else:
            lines += axes.plot(*zip(*sorted(points), strict=True), "o-", color=colour, markersize=4)
    axes.set(xlabel="sensors on in a step", ylabel="RMSE")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, lines, list(curves))
    return axes


def _line(axes: Axes, trace: Trace, series: Any, colour: str) -> None:
    axes.plot(trace.steps, series, color=colour, marker="." if np.isfinite(series).sum() < 40 else "")


def _finish(axes: Axes, trace: Trace, quantity: str, names: Sequence[str]) -> None:
    axes.set_ylabel(quantity)
    axes.set_ylim(0, 1.05 * max(axes.get_ylim()[1], 1e-100))
    _over_steps(axes, trace)
    if names:
        legend(axes, list(axes.lines), names)


def _span(trace: Trace) -> tuple[float, float]:
    return trace.steps[0] - 0.5, trace.steps[-1] + trace.stride - 0.5


def _over_steps(axes: Axes, trace: Trace) -> None:
    axes.set_xlim(_span(trace))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_xlabel("step")


def legend(axes: Axes, lines: Sequence[Any], names: Sequence[str], rows: int = 1) -> None:
    """Put a legend above the axes."""
    columns = -(-len(names) // rows)
    # Matplotlib leaves out a label that starts with an underscore, unless it is set afterwards.
    box = axes.legend(lines, ["-"] * len(lines), loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderpad=0)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(label(name, 130 // max(columns, 3)))


def label(name: str, most: int = _MAX_LABEL_LENGTH) -> str:
    """Cut the middle out of a long name, since names tend to differ at their ends."""
    name = re.sub(r"[\x00-\x1f\ud800-\udfff]", "?", name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"
