"""The node's loop without ROS: run a policy over simulated or recorded readings, and score it."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sensor_scheduler import blas_threads
from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.scoring import (
    ReadingScorer,
    Scores,
    StateScorer,
    cost,
    position_scores,
    step_weight,
    true_positions,
)
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.offline.summary import Summary, Tally
from sensor_scheduler.offline.team_recording import TeamRecording, Twist
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Level
from sensor_scheduler.online.storage.log_context import LogContext
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.objective import Relative
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import Scenario
from sensor_scheduler.problem.source import Timing
from sensor_scheduler.problem.system import System
from sensor_scheduler.solvers.dispatch import solve

Listener = Callable[[StepRecord], None]
_Steps = Iterator[tuple[StepRecord, Scores]]

_STATUS_EVERY = 25  # steps
_MAX_STEPS_PER_MESSAGE = 100  # a recording that is emptier than this has a wrong stamp or a wrong step


@dataclass(frozen=True, eq=False)
class Playback:
    """Given readings, played like a plant that no input moves."""

    readings: Floats  # steps x the model's rows, NaN where absent
    truth: Floats | None = None  # steps x n
    start: float | None = None  # the first step's stamp; by default the model's, or else 0


def settings_for(scenario: Scenario, settings: Settings) -> Settings:
    """Take the period, horizon and objective from the scenario."""
    period = scenario.model.dt or settings.period
    return replace(settings, period=period, horizon=scenario.horizon, objective=scenario.objective)


def check(scenario: Scenario, settings: Settings) -> None:
    """Raise what would stop a run, or make it fall back on another solver or objective, before any log is opened."""
    scenario.objective.check(scenario.model, scenario.horizon)
    with Loop(settings_for(scenario, settings)) as loop:
        loop.documents.set_model(scenario.model)
        loop.documents.set_budget(scenario.budget)
    if settings.policy == "optimal" and settings.solver not in ("native", "greedy"):
        solve(Problem.from_scenario(scenario), settings.solver, settings.solve_seconds)


def is_unstable(model: System) -> bool:
    """Say whether the state grows exponentially. The margin allows for rounding in a chain of integrators."""
    return isinstance(model, Model) and bool(np.abs(np.linalg.eigvals(model.A[-1])).max() > 1.0001)


def replay(scenario: Scenario, playback: Playback, settings: Settings, listener: Listener | None = None) -> Summary:
    """Run matrices over given readings. The error is the state's where there is truth, and else every reading's."""
    model = scenario.model
    assert isinstance(model, Model)

    def play(loop: Loop) -> _Steps:
        period = loop.documents.settings.period
        start = (model.stamp or 0.0) if playback.start is None else playback.start
        ahead = 0 if model.stamp is None else round((start - model.stamp) / period)
        by_state = StateScorer(model)
        by_reading = ReadingScorer(model, relative=isinstance(scenario.objective, Relative))
        for k, readings in enumerate(playback.readings):
            mask = loop.begin_step(start + k * period).mask
            # A sensor that is off sends nothing, not even a sign of life.
            loop.add_measurements(np.where(mask[model.owner], readings, np.nan))
            record = loop.end_step()
            if playback.truth is None:
                yield record, by_reading.score(record, max(0, k + ahead), readings)
            else:
                yield record, by_state.score(record, playback.truth[k])

    return _run(scenario, settings, play, listener)


def team_steps(recording: TeamRecording, period: float, shift: float = 0.0) -> int:
    """Return how many whole steps a team's recording lasts, and at least one."""
    steps, messages = (
        (recording.end - recording.start - shift) / period,
        len(recording.readings) + len(recording.odometry),
    )
    if steps > _MAX_STEPS_PER_MESSAGE * messages:
        raise InputError(
            f"the recording has {count(messages, 'message')} for {steps:,.0f} steps of {period:g} s, with stamps from"
            f" {recording.start:.3f} to {recording.end:.3f}; drop stray ones with --from and --until, or raise `dt`"
        )
    return max(1, int(steps + 1e-6))


def replay_team(
    scenario: Scenario,
    recording: TeamRecording,
    settings: Settings,
    listener: Listener | None = None,
    *,
    steps: int | None = None,
    shift: float = 0.0,
) -> Summary:
    """Run robots over a recording, whose every message the loop hears, as the node would. The error is the position's.

    The steps start `shift` seconds after the recording does. `start` in the document is of that time.
    """
    team, period = scenario.model, settings_for(scenario, settings).period
    assert isinstance(team, Team)
    whole = team_steps(recording, period, shift)
    edges = recording.start + shift + period * np.arange(min(steps or whole, whole) + 1)
    truths = true_positions(team, recording, edges[1:])
    scored = bool(np.isfinite(truths).any())

    def play(loop: Loop) -> _Steps:
        events = deque(recording.events())
        for start, end, truth in zip(edges.tolist(), edges[1:].tolist(), truths, strict=False):
            loop.begin_step(start)
            while events and events[0].stamp < end:
                event = events.popleft()
                now = max(event.stamp, start)
                if isinstance(event, Twist):
                    loop.add_odometry(event.robot, event.values, event.stamp, now=now)
                else:
                    loop.add_reading(event.name, event.values, event.stamp, event.V, now=now, target=event.target)
            record = loop.end_step()
            yield record, position_scores(team, record, truth if scored else None)

    return _run(replace(scenario, model=team.with_mounts(recording.mounts)), settings, play, listener)


def simulate(scenario: Scenario, steps: int, settings: Settings, listener: Listener | None = None) -> Summary:
    """Run over simulated truth, seeded by the settings. The error is the state's, or for robots the position's.

    An unstable plant would soon outgrow floating point, so an ideal controller cancels its estimated motion. The
    estimation error does not depend on a known input.
    """
    model, period = scenario.model, settings_for(scenario, settings).period
    held = None
    if isinstance(model, Model) and is_unstable(model):
        model = held = replace(model, B=np.eye(model.n))
    simulation, scorer = Simulation(model, period, settings.seed), StateScorer(model)

    def play(loop: Loop) -> _Steps:
        first, u = (model.stamp or 0.0) if isinstance(model, Model) else 0.0, None
        for k in range(steps):
            start = first + k * period
            odometry, deliveries, truth = simulation.step(start, loop.begin_step(start).mask, u)
            for twist in odometry:
                loop.add_odometry(twist.robot, twist.values, twist.stamp, now=max(twist.stamp, start))
            for arrival, stamp, (name, target, values) in deliveries:
                loop.add_reading(name, values, stamp, now=arrival, target=target)
            record = loop.end_step()
            yield record, scorer.score(record, truth)
            if held:
                loop.set_control(u := -held.stage(k).A @ record.estimate)

    summary = _run(replace(scenario, model=model), settings, play, listener)
    return replace(summary, yields=simulation.drivers.yields())


def _run(scenario: Scenario, settings: Settings, play: Callable[[Loop], _Steps], listener: Listener | None) -> Summary:
    tally, checks, context, weight = Tally(), [], LogContext(), step_weight(scenario)
    with blas_threads.limited(), np.errstate(all="ignore"), Loop(settings_for(scenario, settings)) as loop:
        loop.documents.set_model(scenario.model)
        loop.documents.set_budget(scenario.budget)
        for record, scores in play(loop):
            record.extra.update(scores, policy=settings.policy)
            if weight is not None:
                record.extra["cost"] = cost(weight, record)
            context.add_to(record, loop.documents)
            tally.add(record)
            if listener:
                listener(record)
            if record.step % _STATUS_EVERY == 0:
                checks.append(_faults(loop))
        checks.append(_faults(loop))
    # A filter that is consistent still fails its own test now and then, so a warning must last to be passed on.
    seen = Counter(fault for faults in checks for fault in faults)
    lasting = [text for (level, text), times in seen.items() if level == Level.ERROR or 3 * times >= len(checks)]
    return replace(tally.summary(), warnings=tuple(lasting))


def _faults(loop: Loop) -> list[tuple[Level, str]]:
    status = loop.status()
    reports = {"solver": status.solver, "filter": status.filter}
    if loop.documents.settings.policy != "all_on" and status.budget.level == Level.WARN:  # conflicts are in the records
        reports["budget"] = status.budget
    if model := loop.documents.model:  # of the others, gaps in a recording are all that could be wrong
        robots = isinstance(model, Team)
        reports |= {s.name: status.sensors[s.name] for s in model.sensors if robots or s.timing != Timing()}
    return [
        (found.level, found.message if found.message.startswith(f"{part} ") else f"{part}: {found.message}")
        for part, found in reports.items()
        if found.level > Level.OK
    ]
