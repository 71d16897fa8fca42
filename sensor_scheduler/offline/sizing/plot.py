"""A sized mission as one picture: error against energy, and who spends it."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from sensor_scheduler.offline.report import plots
from sensor_scheduler.offline.sizing.curve import Point


def draw(points: Sequence[Point], meaning: str, file_format: str) -> bytes:
    """Return a picture file, in any format that Matplotlib writes."""
    curve, file = [point for point in points if point.goal is None], io.BytesIO()
    with plots.style():
        figure = Figure((10, 3.8), dpi=130, layout="constrained")
        left, right = figure.subplots(1, 2, sharex=True)
        _errors(left, curve, [point for point in points if point.goal], meaning)
        _duty(right, curve)
        if all(point.energy > 0 for point in points):
            left.set_xscale("log")
            _plain_numbers(left.xaxis)
        figure.savefig(file, format=file_format)
    return file.getvalue()


def _errors(axes: Axes, curve: Sequence[Point], others: Sequence[Point], meaning: str) -> None:
    energy, errors, bounds = np.array([(p.energy, p.error, p.lower_bound or None) for p in curve], float).T
    axes.plot(energy, errors, "o-", color=plots.COLOURS[0], markersize=4, label="scheduled")
    axes.plot(energy, bounds, ".--", color=plots.COLOURS[-1], label="lower bound")
    for point in others:
        axes.plot(point.energy, point.error, "D", color=plots.COLOURS[5], markersize=5)
        axes.annotate(point.goal or "", (point.energy, point.error), (6, 4), textcoords="offset points")
    if (np.isfinite(errors) & (errors > 0)).all():
        axes.set_yscale("log")
        _plain_numbers(axes.yaxis)
    bottom = axes.get_ylim()[0]
    axes.fill_between(energy, bottom, bounds, color=plots.OFF, zorder=0, label="out of any schedule's reach")
    axes.set(xlabel="energy in a step", ylabel=meaning, ylim=(bottom, None))
    axes.legend()


def _duty(axes: Axes, curve: Sequence[Point]) -> None:
    """Draw each sensor's duty cycle. Where they are many, those of one name on all robots are averaged."""
    many, kinds = len(curve[0].duty) > len(plots.COLOURS), dict[str, list[list[float]]]()
    for name in curve[0].duty:
        kind = f"*/{name.split('/')[1]}" if many and "/" in name else name
        kinds.setdefault(kind, []).append([point.duty[name] for point in curve])
    busiest = sorted(kinds, key=lambda kind: -np.mean(kinds[kind]))[: len(plots.COLOURS)]
    for kind, colour in zip(busiest, plots.COLOURS, strict=False):
        axes.plot([point.energy for point in curve], np.mean(kinds[kind], 0), "o-", color=colour, markersize=4)
    box = axes.legend(axes.lines, ["-"] * len(busiest))
    for text, kind in zip(box.get_texts(), busiest, strict=True):
        text.set_text(plots.label(kind))
    axes.set(xlabel="energy in a step", ylabel="duty cycle", ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _plain_numbers(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if high < 8 * low:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
