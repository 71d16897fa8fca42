"""The report's text and layout."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

import numpy as np
from matplotlib.axes import Axes

from sensor_scheduler.offline.report import plots
from sensor_scheduler.offline.report.map import draw_map, legend_rows, map_height
from sensor_scheduler.offline.report.trace import Trace
from sensor_scheduler.offline.summary import COLUMNS, columns
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.settings import POLICIES

_MAX_DRAWN = 12  # runs with a section of their own; a long sweep's others have their row in the table
_MAX_CONFLICTS = 5
_CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def render(traces: Sequence[Trace]) -> str:
    """Return one page that loads nothing and runs no script."""
    traces = sorted(traces, key=_rank)
    with plots.style():
        parts = [*_overview(traces)]
        for number, trace in enumerate(traces[:_MAX_DRAWN]):
            parts += _section(trace, number)
    css = (files(__package__) / "page.css").read_text(encoding="utf-8")
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Sensor schedule report</title>\n<style>\n{css}</style>\n</head>\n<body>",
    ]
    page = "\n".join([*head, "<h1>Sensor schedule report</h1>", *parts, "</body>\n</html>\n"])
    return page.encode(errors="replace").decode()  # a file's name need not be valid Unicode


def _rank(trace: Trace) -> tuple[int, int]:
    """A shell lists logs by the alphabet, which puts all_on first and 16 before 4."""
    policy = trace.summary.policy
    return (POLICIES.index(policy), round(trace.summary.sensors_per_step)) if policy in POLICIES else (-1, 0)


def _overview(traces: Sequence[Trace]) -> Iterator[str]:
    yield '<div class="wide"><table>'
    figures = columns([trace.summary for trace in traces])
    yield _row("th", ["run", "policy", "steps", *figures])
    for number, trace in enumerate(traces):
        name = f'<a href="#run{number}">{escape(trace.name)}</a>' if number < _MAX_DRAWN else escape(trace.name)
        own = [cells[number] for cells in figures.values()]
        yield _row("td", [name, escape(trace.summary.policy or "-"), f"{trace.summary.steps:,}", *own])
    yield "</table></div>"
    yield '<dl class="aside">'
    yield from (f"<dt>{heading}</dt><dd>{escape(COLUMNS[heading].meaning)}</dd>" for heading in figures)
    yield "</dl>"
    curves: dict[str, list[tuple[float, float]]] = {}
    for summary in (trace.summary for trace in traces):
        if summary.policy and summary.rmse is not None:
            curves.setdefault(summary.policy, []).append((summary.sensors_per_step, summary.rmse))
    if any(len({round(sensors, 1) for sensors, _ in points}) > 1 for points in curves.values()):
        yield _figure("Error against sensors used", plots.trade_off(plots.canvas(2.8), curves))
    elif 1 < len(traces) <= len(plots.COLOURS):
        axes = plots.errors_together(plots.canvas(2.2), traces)
        yield _figure("Side by side", axes, "Smoothed over a twenty-fifth of each run.")


def _section(trace: Trace, number: int) -> Iterator[str]:
    facts = f"{count(len(trace.sensors), 'sensor')}, scheduled by {', '.join(trace.solvers)}."
    if trace.summary.gap is not None:
        facts += (
            f" {trace.summary.statuses.get('optimal', 0):,} of {count(trace.summary.steps, 'plan')} proved optimal."
        )
    facts += "".join(f" Conflict: {conflict}." for conflict in trace.summary.conflicts[:_MAX_CONFLICTS])
    if trace.stride > 1:
        facts += f" Each point stands for {trace.stride:,} steps."
    yield f"<details{'' if number else ' open'}><summary>{escape(trace.name)}</summary>"
    yield f'<p class="aside" id="run{number}">{escape(facts)}</p>'
    if tracks := trace.tracks:
        remark = "Each track ends at its robot's name. A thin ray leads from a reading to what it saw."
        remark = remark if tracks.has_rays else "Each track ends at its robot's name."
        remark += f" The log has {count(tracks.undrawn, 'more robot')}." * bool(tracks.undrawn)
        yield _figure("Map", draw_map(plots.canvas(map_height(tracks), legend_rows(tracks)), tracks), remark)
    yield _figure("Error and predicted uncertainty", plots.uncertainty(plots.canvas(1.7), trace))
    if trace.accuracy:
        axes = plots.against_limits(plots.canvas(1.4), trace, trace.accuracy, "standard deviation")
        yield _figure("Accuracy to keep", axes, "Of the entries that share a limit, the widest is drawn.")
    if trace.sensors:
        keys = {"on": plots.ON, "on, but no reading was fused": plots.UNHEARD, "off": plots.OFF}
        legend = "".join(f'<span class="key" style="background:{colour}"></span>{key}' for key, colour in keys.items())
        axes = plots.activity(plots.canvas(plots.activity_height(trace)), trace)
        yield _figure("Who was on when", axes, f"{legend}. On the right is each sensor's share of the steps.")
    if trace.energy_left or (np.isfinite(trace.spent).any() and not trace.windows):
        remark = "A battery that stays near its even pace lasts to its last step." * bool(trace.paces)
        yield _figure("Energy", plots.energy(plots.canvas(1.4), trace), remark)
    if trace.windows:
        axes = plots.against_limits(plots.canvas(1.4), trace, trace.windows, "energy spent")
        yield _figure("Energy in a window", axes, "Where a rule holds for each sensor, the busiest is drawn.")
    if trace.slots:
        yield _figure("Sensors on", plots.against_limits(plots.canvas(0.9), trace, trace.slots, "sensors"))
    if np.isfinite(trace.solve_time).any():
        remark = "The gap is proved: no plan within the budget costs less than this one by a larger share."
        axes = plots.effort(plots.canvas(1.2), trace)
        yield _figure("Solve time and certified gap", axes, remark if np.isfinite(trace.gap).any() else "")
    yield "</details>"


def _figure(title: str, axes: Axes, remark: str = "") -> str:
    caption = f'<figcaption><b>{title}</b> <span class="aside">{remark}</span></figcaption>'
    return f"<figure>{caption}\n{plots.as_svg(axes)}</figure>"


def _row(tag: str, contents: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{content}</{tag}>" for content in contents) + "</tr>"
