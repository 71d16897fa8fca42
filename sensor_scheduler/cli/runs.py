"""What `simulate` and `replay` share: one run for each policy and budget, their logs, and their table."""

import argparse
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from sensor_scheduler.cli.options import add_scenario_options, add_solver_options, checked, whole
from sensor_scheduler.cli.output import note, print_json, print_table, progress
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.offline.files import require_output
from sensor_scheduler.offline.run import Listener, check, settings_for
from sensor_scheduler.offline.summary import Summary, Tally, cell, columns
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import POLICIES, Settings
from sensor_scheduler.online.storage.step_log import StepLog
from sensor_scheduler.problem import values
from sensor_scheduler.problem.budget import Budget, PerStep
from sensor_scheduler.problem.scenario import Scenario

Runner = Callable[[Scenario, Settings, Listener], Summary]

_TIME_LIMIT = 0.05  # at most, by default: the node's second would make hundreds of hourly steps take minutes
_BAR_WIDTH = 20
_SWEEP_COLUMNS = ("sensors", "energy", "predicted", "hold last", "RMSE")
_MAX_CONFLICTS = 5  # shown for each run
_MAX_YIELDS = 12


@dataclass(frozen=True)
class _Job:
    scenario: Scenario
    settings: Settings
    per_step: int | None  # in a sweep
    log: Path | None

    @property
    def title(self) -> str:
        return self.settings.policy + ("" if self.per_step is None else f", {self.per_step} a step")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of a closed-loop run."""
    add = parser.add_argument
    policies = f"one or several, with commas: {', '.join(POLICIES)} (default: optimal)"
    add("--policy", type=checked(_policies), action="extend", metavar="NAMES", help=policies)
    add("--sweep", type=checked(_counts), metavar="COUNTS", help="run at each `per_step` of 1,2,4 or of 1-8")
    add("--log", metavar="FILE", help="write each step as a line of JSON; several runs get a file each")
    add_loop_options(parser)


def add_loop_options(parser: argparse.ArgumentParser) -> None:
    """Add --seed, and the options for the scenario and the solver."""
    parser.add_argument("--seed", type=whole(0), default=0, metavar="N", help="of all that is random (default: 0)")
    add_scenario_options(parser)
    add_solver_options(parser, f"half a step, at most {_TIME_LIMIT}")
    parser.set_defaults(gap=None)  # which, with no time limit either, also stops a search that stalls


def loop_settings(args: argparse.Namespace, scenario: Scenario) -> Settings:
    """Return the settings that the options of `add_loop_options` ask for."""
    given = {key: getattr(args, key) for key in ("solver", "time_limit", "gap", "threads", "seed")}
    return settings_for(scenario, Settings(**given, longest_solve=_TIME_LIMIT))


def compare(args: argparse.Namespace, scenario: Scenario, steps: int, runner: Runner, inputs: list[str]) -> int:
    """Do every run that the options ask for, print the figures, and return the exit status."""
    if args.log is not None:
        require_output(args.log, ())
    jobs = _jobs(args, scenario)
    for job in jobs:
        check(job.scenario, job.settings)
        if job.log:
            require_output(job.log, inputs)
    results, interrupted = [], False
    for number, job in enumerate(jobs, 1):
        tally = Tally()
        try:
            results.append((job, _run(job, f"{job.title} (run {number} of {len(jobs)})", steps, runner, tally)))
        except KeyboardInterrupt:
            if tally.steps:
                results.append((job, tally.summary()))
            kept = f"; {job.log} has them" if job.log and tally.steps else ""
            note(f"interrupted after {count(tally.steps, 'step')} of {job.title}{kept}")
            interrupted = True
            break
    _print(args, results, interrupted)
    return 130 if interrupted else int(any(summary.conflicts for _, summary in results))


def _run(job: _Job, title: str, steps: int, runner: Runner, tally: Tally) -> Summary:
    with ExitStack() as stack:
        log = stack.enter_context(StepLog(job.log)) if job.log else None
        advance = stack.enter_context(progress(title, steps))

        def listen(record: StepRecord) -> None:
            if log:
                log.write(record)
                if log.error:
                    raise InputError(log.error)
            tally.add(record)
            advance()

        return runner(job.scenario, job.settings, listen)


def _jobs(args: argparse.Namespace, scenario: Scenario) -> list[_Job]:
    common = loop_settings(args, scenario)
    policies = list(dict.fromkeys(args.policy or ["optimal"]))
    jobs = []
    for policy in policies:
        for per_step in args.sweep if args.sweep and policy != "all_on" else [None]:
            budget = scenario.budget if per_step is None else _with_per_step(scenario.budget, per_step)
            log = None if args.log is None else Path(args.log)
            tags = [policy] * (len(policies) > 1) + [str(per_step)] * (per_step is not None)
            if log and tags:
                log = log.parent / ".".join([log.stem, *tags, *log.suffix.split(".")[1:]])
            settings = replace(common, policy=policy)
            jobs.append(_Job(replace(scenario, budget=budget), settings, per_step, log))
    return jobs


def _with_per_step(budget: Budget, per_step: int) -> Budget:
    """Replace the limit on the whole team, and keep every other rule."""
    others = [rule for rule in budget if not (isinstance(rule, PerStep) and rule == PerStep(rule.count))]
    return (PerStep(per_step, where="--sweep"), *others)


def _print(args: argparse.Namespace, results: list[tuple[_Job, Summary]], interrupted: bool) -> None:
    warned: dict[str, list[str]] = {}
    for job, summary in results:
        for warning in remarks(summary):
            warned.setdefault(warning, []).append(job.title)
    for warning, titles in warned.items():
        note(warning if len(titles) == len(results) else f"{warning} ({'; '.join(titles)})")
    if args.json:
        runs = [
            asdict(summary) | {"per_step": job.per_step, "log": job.log and str(job.log)} for job, summary in results
        ]
        print_json((runs[0] if runs else {}) | {"runs": runs, "interrupted": interrupted})
        return
    figures = (_sweep_columns if args.sweep else columns)([summary for _, summary in results])
    print_table(["policy", *figures], zip([job.title for job, _ in results], *figures.values(), strict=True))
    if not args.sweep:
        _print_yields(results)
    if logs := [str(job.log) for job, _ in results if job.log]:
        print(f"\nDraw it: sensor-scheduler report {shlex.join(logs)} -o report.html")


def remarks(summary: Summary) -> Iterator[str]:
    """Yield what a user should know of a run, beside its figures."""
    yield from summary.conflicts[:_MAX_CONFLICTS]
    for breach in summary.breaches[:_MAX_CONFLICTS]:
        yield (
            f"{breach.name} was over its limit of {breach.within:g} in {count(breach.steps, 'step')}:"
            f" at worst {breach.worst:.3g}, and last at step {breach.last_step}"
        )
    yield from summary.warnings[: 2 * _MAX_CONFLICTS]
    ours, held = summary.relative_rmse or summary.rmse, summary.relative_hold_rmse or summary.hold_rmse
    if ours and held and held <= ours:  # with every sensor on, holding has no error, and nothing to say
        yield "reading the sensors in turn and holding each one's last reading does as well, with no model"


def _print_yields(results: list[tuple[_Job, Summary]]) -> None:
    """Show the sensors whose paid slots did not all bring a reading, the worst first."""
    lowest: dict[str, float] = {}
    for _, summary in results:
        for name, share in summary.yields.items():
            lowest[name] = min(share, lowest.get(name, 1.0))
    short = sorted((name for name in lowest if lowest[name] < 0.995), key=lowest.__getitem__)
    if short:
        print()
        rows = ([name, *(cell(run.yields.get(name), ".2f") for _, run in results)] for name in short[:_MAX_YIELDS])
        print_table(["readings per paid slot", *(job.title for job, _ in results)], rows)
        if len(short) > _MAX_YIELDS:
            print(f"and {len(short) - _MAX_YIELDS} more below 1, which --json lists")


def _sweep_columns(summaries: list[Summary]) -> dict[str, list[str]]:
    """Draw the error as bars, beside the few figures that leave room for them."""
    figures = columns(summaries)
    shown = {heading: figures[heading] for heading in _SWEEP_COLUMNS if heading in figures}
    worst = max((summary.rmse or 0.0 for summary in summaries), default=0.0) or 1.0
    lengths = [round(_BAR_WIDTH * (summary.rmse or 0) / worst) for summary in summaries]
    return shown | {"": [("#" * length).ljust(_BAR_WIDTH) for length in lengths]}


def _policies(text: str, where: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in POLICIES:
            raise InputError(f"{name!r} is no policy; {values.suggestion(name, POLICIES)}")
    return names


def _counts(text: str, where: str) -> list[int]:
    counts: set[int] = set()
    for part in text.split(","):
        ends = [values.integer(end, "each count", 0, MAX_SENSOR_ROWS) for end in part.split("-", 1)]
        counts.update(range(min(ends), max(ends) + 1))
    return sorted(counts)
