"""The paper's four figures and their tables, from timed results."""

import statistics
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper_experiments import RULES, Result, matching

PAPER_EXCESS = {"select": 0.13, "per_step": 0.19}
STYLES = {  # label, colour, marker
    "native": ("native", "#0072b2", "o"),
    "greedy": ("greedy", "#777777", "v"),
    "scip": ("MIQP on SCIP", "#d55e00", "s"),
    "indicator": ("Mo et al. on SCIP (reconstruction)", "#cc79a7", "D"),
    "gurobi": ("MIQP on Gurobi", "#009e73", "^"),
}


def draw(results: list[Result], folder: Path) -> list[Path]:
    """Write two images, each with a panel for selection and one for scheduling."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for experiment, panel in (("run time", _draw_run_time), ("quality", _draw_quality)):
        figure = Figure(figsize=(9, 4), layout="constrained")
        for axes, rule in zip(figure.subplots(1, 2, sharey=experiment == "run time"), RULES, strict=True):
            found = matching(results, experiment=experiment, rule=rule)
            panel(axes, found)
            axes.set_title(f"Sensor {RULES[rule]}, 5 of {found[0].case.m}")
            axes.grid(alpha=0.25)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
        paths.append(folder / f"paper_{experiment.replace(' ', '_')}.png")
        figure.savefig(paths[-1], dpi=100)
    return paths


def _draw_run_time(axes: Axes, results: list[Result]) -> None:
    for method, (label, colour, marker) in STYLES.items():
        if found := matching(results, method=method):
            states = sorted({result.case.n for result in found})
            seconds = [[result.seconds for result in matching(found, n=n)] for n in states]
            low, middle, high = np.percentile(seconds, [0, 50, 100], axis=1)
            axes.plot(states, middle, marker=marker, markersize=4, color=colour, label=label)
            axes.fill_between(states, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.axhline(results[0].case.limit, color="black", linestyle=":", linewidth=1, label="time-out")
    axes.set(xlabel="states", ylabel="seconds (median and range)", yscale="log")
    axes.label_outer()


def _draw_quality(axes: Axes, results: list[Result]) -> None:
    for method, (label, colour, marker) in STYLES.items():
        if method != "greedy" and (pairs := _against_greedy(results, method)):
            face = colour if method == "native" else "none"
            axes.scatter(
                *zip(*pairs, strict=True), s=22, marker=marker, edgecolors=colour, facecolors=face, label=label
            )
    ends = np.array(axes.get_xlim())
    axes.plot(ends, ends, color="black", linewidth=1, label="equal")
    axes.plot(ends, 1.1 * ends, color="black", linewidth=1, linestyle="--", label="greedy 10% worse")
    axes.set(xlabel=f"cost within {results[0].case.limit:g} s", ylabel="greedy's cost", xlim=ends)


def tables(results: list[Result]) -> str:
    """Return the figures as three Markdown tables."""
    return "\n\n".join(table(results) for table in (_run_time_table, _quality_table, ratio_table))


def _run_time_table(results: list[Result]) -> str:
    results = matching(results, experiment="run time")
    methods = [method for method in STYLES if matching(results, method=method)]
    rows = [
        [name, n, *(_median_time(matching(results, rule=rule, n=n, method=method)) for method in methods)]
        for rule, name in RULES.items()
        for n in sorted({result.case.n for result in results})
    ]
    return _markdown(["Problem", "States", *(STYLES[method][0] for method in methods)], rows)


def _quality_table(results: list[Result]) -> str:
    rows = []
    for rule, name in RULES.items():
        instances = matching(results, experiment="quality", rule=rule)
        for method in STYLES:
            if method != "greedy" and (found := matching(instances, method=method)):
                excess = statistics.mean(greedy / cost - 1 for cost, greedy in _against_greedy(instances, method))
                proved = f"{sum(result.proved for result in found)} of {len(found)}"
                gap = f"{statistics.median(result.gap for result in found):.2%}"
                slowest = _duration(max(result.seconds for result in found))
                rows.append(
                    [name, STYLES[method][0], proved, slowest, gap, f"{excess:.1%}", f"{PAPER_EXCESS[rule]:.0%}"]
                )
    return _markdown(
        ["Problem", "Solver", "Proved", "Slowest", "Median gap", "Mean greedy excess", "The paper's"], rows
    )


def ratio_table(results: list[Result]) -> str:
    native, rows = matching(results, experiment="ratio", method="native"), []
    for method in ("scip", "gurobi"):
        if found := matching(results, experiment="ratio", method=method):
            ratios = [theirs.seconds / ours.seconds for theirs, ours in zip(found, native, strict=True)]
            cut_short = "" if all(result.proved for result in found) else "at least "
            spread = f"{min(ratios):,.0f}× to {max(ratios):,.0f}×"
            ratio = f"{cut_short}{statistics.median(ratios):,.0f}×"
            rows.append([STYLES[method][0], len(found), _median_time(found), _median_time(native), ratio, spread])
    return _markdown(["Scheduling, n = 10, m = 10", "Instances", "Its time", "native", "Median ratio", "Range"], rows)


def _against_greedy(results: list[Result], method: str) -> list[tuple[float, float]]:
    greedy = {result.case.seed: result.cost for result in matching(results, method="greedy")}
    return [(result.cost, greedy[result.case.seed]) for result in matching(results, method=method)]


def _median_time(results: list[Result]) -> str:
    if not results:
        return "not run"
    late = sum(not result.proved and result.case.method != "greedy" for result in results)
    if 2 * late >= len(results):
        return f"timed out ({late} of {len(results)})"
    median = _duration(statistics.median(result.seconds for result in results))
    return f"{median} ({late} timed out)" if late else median


def _duration(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _markdown(header: list[str], rows: list[list]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
