"""Scheduling real recordings: fit on the first half of each, and estimate all of the second from a few sensors.

    python -m benchmarks.recordings temperature.csv:4 ozone.csv:4,8,16

After each path come the numbers of sensors to read in a step. PySensors' row needs `pip install python-sensors`.
"""

import argparse
import importlib.util
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sensor_scheduler.cli.output import note
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.fitting import gaps
from sensor_scheduler.offline.fitting.screening import screen
from sensor_scheduler.offline.fitting.validation import last_readings
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.report import plots
from sensor_scheduler.offline.report.trace import smoothed, trace_of
from sensor_scheduler.offline.run import Listener, Playback, replay
from sensor_scheduler.offline.summary import Summary
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import Budget, PerStep
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.objective import Total
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON, Scenario

TIME_LIMIT = 0.05


class Study:
    """One recording, and the model of its first half."""

    def __init__(self, path: Path, quick: bool) -> None:
        recording = read_csv(path)
        half = len(recording) // 2
        self.training, self.test = recording[:half], recording[half : half + 20 if quick else None]
        self.fit = fit(self.training)
        self.seeds = range(2 if quick else 5)
        self.blind = cache(self._blind)

    def run(
        self, policy: str, budget: Budget, model: Model | None = None, seed: int = 0, listener: Listener | None = None
    ) -> Summary:
        model = model or self.fit.model
        horizon = DEFAULT_HORIZON if policy in ("optimal", "greedy") else 1
        settings = Settings(policy=policy, time_limit=TIME_LIMIT, seed=seed)
        return replay(
            Scenario(model, budget, Total(), horizon), Playback(self.test.readings_for(model)), settings, listener
        )

    def _blind(self, baseline: str, count: int) -> float:
        """Return the RMSE of a policy that ignores the model, averaged over seeds where it draws lots."""
        budget = (PerStep(count),)
        if baseline == "round robin":
            runs = [self.run("round_robin", budget)]
        elif baseline == "random":
            runs = [self.run("random", budget, seed=seed) for seed in self.seeds]
        else:  # neighbours tend to stand side by side in a file, which is the worst order for taking turns
            runs = [self.run("round_robin", budget, self._shuffled(seed)) for seed in self.seeds]
        return float(np.mean([run.rmse for run in runs]))

    def _shuffled(self, seed: int) -> Model:
        sensors = self.fit.document["sensors"]
        order = np.random.default_rng(seed).permutation(len(sensors))
        return parse_model(self.fit.document | {"sensors": [sensors[j] for j in order]})

    def needed(self, baseline: str, start: int, rmse: float) -> int:
        """Return the fewest sensors, from `start` up, with which a baseline is as good as `rmse`."""
        counts = range(start, self.fit.model.m)
        return next((count for count in counts if self.blind(baseline, count) <= rmse), self.fit.model.m)

    def fixed_placement(self, count: int) -> tuple[float, float]:
        """Return the RMSE of PySensors' pivoted-QR sensors: by its own reconstruction, and through our filter.

        It gets the same screened and filled training data, the last reading where one is missing, and the modes and
        regularisation that do best on the test half.
        """
        from pysensors import SSPOR, basis

        screened = screen(self.training.values)
        training = np.mean(gaps.fill(screened.values[:, screened.usable]), axis=0)
        mean, columns = training.mean(0), np.flatnonzero(screened.usable)
        held = np.nan_to_num(last_readings(self.test.values[:, columns] - mean))
        own, filtered = [], []
        for modes in sorted({min(times * count, len(training) - 1, len(columns) - 1) for times in (1, 2, 4)}):
            placement = SSPOR(basis.SVD(modes, random_state=0), n_sensors=count).fit(
                training - mean, quiet=True, seed=0
            )
            chosen = placement.get_selected_sensors()
            noises = placement.singular_values.mean() * np.array([1, 0.3, 0.1, 0.03])  # the first is its default
            for options in [{"method": "unregularized"}, *({"noise": noise} for noise in noises)]:
                estimates = np.empty(self.test.values.shape)
                estimates[:, columns] = placement.predict(held[:, chosen], **options) + mean
                estimates[:, ~screened.usable] = estimates[:, columns].mean(1, keepdims=True)
                own.append(np.sqrt(np.nanmean((estimates - self.test.values) ** 2)))
            others = tuple(np.delete(self.test.names, columns[chosen]))
            filtered.append(self.run("round_robin", (PerStep(count), PerStep(0, sensors=others))).rmse)
        return min(own), min(filtered)


def column(study: Study, count: int) -> Iterator[tuple[str, str]]:
    """Yield each row's name and figure for one budget."""
    ours = study.run("optimal", (PerStep(count),))
    yield "optimal", f"{ours.rmse:#.3g}"
    yield "greedy", f"{study.run('greedy', (PerStep(count),)).rmse:#.3g}"
    baselines = ("random", "round robin", "round robin, shuffled")
    for baseline in baselines:
        yield baseline, f"{study.blind(baseline, count):#.3g}"
    if importlib.util.find_spec("pysensors"):
        own, filtered = study.fixed_placement(count)
        yield "PySensors' fixed sensors, its reconstruction", f"{own:#.3g}"
        yield "PySensors' fixed sensors, our filter", f"{filtered:#.3g}"
    for baseline in baselines:
        yield f"Sensors to match optimal: {baseline}", str(study.needed(baseline, count, ours.rmse))
    yield "Median certified gap", f"{ours.gap:.0%}"


def picture(study: Study, count: int, path: Path, credit: str) -> None:
    """Draw who the scheduler switched on, above its error and round robin's."""
    traces = []
    for policy in ("optimal", "round_robin"):
        records: list[StepRecord] = []
        study.run(policy, (PerStep(count),), listener=records.append)
        traces.append(trace_of(policy, records))
    with plots.style():
        figure = Figure((9, 4.6), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        plots.mask_image(top, traces[0])
        top.set(yticks=[], ylabel=f"{len(study.test.names)} sensors")
        top.set_title(
            f"The {count} sensors on in each step (yellow: no reading came), and the error over all of them",
            loc="left",
            fontsize=10,
        )
        for trace, colour in zip(traces, (plots.ON, plots.COLOURS[5]), strict=True):
            bottom.plot(trace.steps, smoothed(trace.error, 6), color=colour, label=trace.name.replace("_", " "))
        bottom.set(xlabel="step", ylabel="RMS error", ylim=(0, None))
        bottom.legend(loc="lower left", ncols=2)
        figure.supxlabel(credit, x=0.995, ha="right", fontsize=7.5, color="#5c636a")
        figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="+", metavar="CSV[:COUNTS]")
    parser.add_argument("--quick", action="store_true", help="20 steps and two seeds")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="only draw the first recording's run")
    parser.add_argument("--credit", default="", help="whose data it is, for the picture")
    args = parser.parse_args()
    if not importlib.util.find_spec("pysensors"):
        note("PySensors is not installed, so its rows are left out")
    columns = {}
    for entry in args.recordings:
        path, _, listed = entry.partition(":")
        study, counts = Study(Path(path), args.quick), [int(count) for count in (listed or "4").split(",")]
        if args.picture:
            picture(study, counts[0], args.picture, args.credit)
            return
        for count in counts:
            heading = f"{Path(path).stem}, {count} of {study.fit.model.m}"
            note(heading)
            columns[heading] = dict(column(study, count))
    print(f"| RMSE | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for row in next(iter(columns.values())):
        print(f"| {row} | {' | '.join(figures[row] for figures in columns.values())} |")


if __name__ == "__main__":
    main()
