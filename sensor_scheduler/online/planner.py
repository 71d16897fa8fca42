"""Turn the budget's standing and a forecast of the covariance into a plan, whatever the solver does."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_MAGNITUDE
from sensor_scheduler.online import policies
from sensor_scheduler.online.ledger import Standing
from sensor_scheduler.online.roster import Roster, draw_up
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.online.terms import Terms, describe
from sensor_scheduler.online.weights import Weights
from sensor_scheduler.problem.budget import Budget, Linear
from sensor_scheduler.problem.constraints import Past, compile_budget
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Solution, Status
from sensor_scheduler.solvers.dispatch import solve

_RETRY_STEPS = 200  # after which a solver that failed is tried again, as its licence server may be back
_QUICK_STEPS = 5  # of the horizon, that a plan made at the tick fills in
_QUICK_WORK = 1e6  # states squared x sensor rows x horizon, up to which greedy is quick enough for a tick
_QUICK_SECONDS = 0.005


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule from the roster's step on, and where it came from."""

    roster: Roster
    settings: Settings
    schedule: Bools  # horizon x sensors
    solver: str
    solution: Solution | None = None
    probe: int | None = None
    findings: tuple[Finding, ...] = ()  # about the solver and the objective
    conflicts: tuple[str, ...] = ()  # beyond the roster's

    @property
    def standing(self) -> Standing:
        """Where the budget stood when the plan was made."""
        return self.roster.draft.standing


@dataclass(frozen=True, eq=False)
class Job:
    """All that one plan needs. Nothing in it changes, so another thread may work on it."""

    standing: Standing
    settings: Settings
    model: Model
    k: int  # the first step's place in the model's series
    forecast: Callable[[], Floats]  # the covariance before the first step's readings
    silent: Bools
    probe: int | None
    previous: Plan | None  # that gave the last mask
    time_limit: float
    cancel: threading.Event = field(default_factory=threading.Event)


class Planner:
    """Makes one plan at a time. It remembers the terminal weight, and which solvers have failed."""

    def __init__(self) -> None:
        self._weights = Weights()
        self._failures: dict[str, tuple[Terms, int, str]] = {}

    def plan(self, job: Job, warm_start: Plan | None = None) -> Plan:
        """Return a plan within every limit: the chosen solver's, else native's, else greedy's, else round robin's."""
        settings, roster = job.settings, _roster(job)
        findings: list[Finding] = []
        plain = None if settings.uses_solver else _without_solver(job, roster, settings.horizon)
        if plain and _keeps_rows(plain.schedule, job.standing.terms):
            return plain
        solvers = (settings.solver, "native", "greedy") if settings.policy == "optimal" else ("greedy",)
        for solver in dict.fromkeys(solvers):
            terms, step, message = self._failures.get(solver, (None, 0, ""))
            if terms is not job.standing.terms or job.standing.step >= step + _RETRY_STEPS:
                try:
                    plan = _with_solver(job, roster, solver, self._weights, warm_start or job.previous)
                except Exception as error:  # whatever a solver does, there must be a mask
                    message = f"{solver} failed, and is passed over: {error or type(error).__name__}"
                    self._failures[solver] = job.standing.terms, job.standing.step, message
                else:
                    self._failures.pop(solver, None)
                    if plan:
                        return replace(plan, findings=(*findings, *plan.findings))
                    findings.append((Level.WARN, f"{solver} found no schedule in time; raise time_limit"))
                    return replace(_heuristic(job, roster, settings.horizon), findings=tuple(findings))
            findings.append((Level.WARN, message))
        return replace(_last_resort(job, roster, settings.horizon), findings=tuple(findings))


def all_on(job: Job) -> Plan:
    """Return the one plan that ignores the budget."""
    schedule = np.ones((job.settings.horizon, job.model.m), bool)
    return Plan(Roster.empty(job.standing), job.settings, schedule, "all_on")


def improvise(job: Job, newest: Plan | None) -> Plan:
    """Return a plan at once, for a tick that has none: the rest of an earlier one, else a quick heuristic's."""
    standing, settings, roster = job.standing, job.settings, _roster(job)
    for plan in (newest, job.previous):
        if plan and plan.settings is settings and plan.standing.terms is standing.terms:
            rows = plan.schedule[standing.step - plan.standing.step :][:_QUICK_STEPS]
            schedule = policies.follow(roster, rows) if len(rows) and rows[0].any() else None
            if schedule is not None and _keeps_rows(schedule, standing.terms):
                solution = plan.solution if (schedule[0] == rows[0]).all() else None
                return replace(plan, roster=roster, schedule=schedule, solution=solution, probe=job.probe)
    return _heuristic(job, roster, min(settings.horizon, _QUICK_STEPS))


def _heuristic(job: Job, roster: Roster, steps: int) -> Plan:
    """Return greedy's plan where that is quick, and else one that needs no solver."""
    settings = job.settings
    work = job.model.n**2 * len(job.model.owner) * settings.horizon
    if settings.uses_solver and work <= _QUICK_WORK:
        quick = replace(job, settings=replace(settings, terminal_weight=False), time_limit=_QUICK_SECONDS)
        try:
            if plan := _with_solver(quick, roster, "greedy", Weights(), None):
                return replace(plan, settings=settings)
        except Exception:  # the planner meets the same fault, and reports it
            pass
    return _last_resort(job, roster, steps)


def _roster(job: Job) -> Roster:
    return draw_up(job.standing, job.previous.roster if job.previous else None, job.probe)


def _without_solver(job: Job, roster: Roster, steps: int) -> Plan:
    settings = job.settings
    if settings.policy == "random":
        return Plan(roster, settings, policies.at_random(roster, steps, settings.seed), "random")
    return Plan(roster, settings, policies.round_robin(roster, steps), "round_robin", probe=job.probe)


def _last_resort(job: Job, roster: Roster, steps: int) -> Plan:
    """Return a plan that needs no solver. Of the rows of H, it keeps at least those that all sensors off would."""
    plan, terms = _without_solver(job, roster, steps), job.standing.terms
    if _keeps_rows(plan.schedule, terms):
        return plan
    candidates = (plan.schedule, roster.draft.on[: terms.horizon], np.zeros_like(plan.schedule))
    schedule = next(schedule for schedule in candidates if _keeps_rows(schedule, terms, limits_only=True))
    return replace(plan, schedule=schedule, conflicts=(_row_conflict(terms),))


def _with_solver(job: Job, roster: Roster, solver: str, weights: Weights, earlier: Plan | None) -> Plan | None:
    """Return a solver's plan, or None where it found none in time."""
    settings, terms = job.settings, job.standing.terms
    model = job.model.starting_at(job.k, job.forecast())
    if job.silent.any():  # a probe or a demand may switch them on, but nothing is expected of them
        model = replace(model, C=model.C[: settings.horizon] * ~job.silent[model.owner, None])
    M, findings = weights.of(model, settings, job.standing, job.silent)
    deadline = time.monotonic() + job.time_limit
    warm_start = _warm_start(roster, earlier)
    for budget, past, conflicts in _attempts(roster, job.silent, hasten=np.trace(M[-1]) > np.trace(M[0])):
        problem = Problem(model, M, compile_budget(budget, model, settings.horizon, past))
        left = max(0.0, deadline - time.monotonic())
        solution = solve(
            problem, solver, left, settings.gap, warm_start=warm_start, cancel=job.cancel, threads=settings.threads
        )
        if solution.schedule is not None:
            schedule = policies.use_spare_slots(roster, solution.schedule, job.silent)
            return Plan(roster, settings, schedule, solver, solution, job.probe, findings, conflicts)
        if solution.status != Status.INFEASIBLE:
            return None
    raise InputError(f"it calls the problem infeasible, although all of {len(terms.names)} sensors off is not")


def _attempts(roster: Roster, silent: Bools, *, hasten: bool) -> Iterator[tuple[Budget, Past, tuple[str, ...]]]:
    """Yield ever looser problems. The roster solves the first, unless a row of H that it ignores is in the way."""
    terms = roster.draft.terms
    yield terms.rules, roster.past(silent, hasten=hasten), ()
    if len(terms.b):
        none = np.zeros_like(silent)
        yield terms.rules, roster.past(none, protect=False), ()
        limits = tuple(
            replace(rule, b=tuple(b if b >= 0 else MAX_MAGNITUDE for b in rule.b)) if isinstance(rule, Linear) else rule
            for rule in terms.rules
        )
        yield limits, roster.past(silent), (_row_conflict(terms),)
        yield limits, Roster.empty(roster.draft.standing).past(silent), (_row_conflict(terms),)


def _warm_start(roster: Roster, earlier: Plan | None) -> Bools:
    """Return the rest of an earlier plan, filled out from the roster."""
    standing = roster.draft.standing
    if earlier and earlier.standing.terms is standing.terms:
        rows = earlier.schedule[standing.step - earlier.standing.step :]
        if len(rows):
            return np.vstack([rows, roster.draft.on[len(rows) : standing.terms.horizon]])
    return roster.draft.on[: standing.terms.horizon]


def _keeps_rows(schedule: Bools, terms: Terms, *, limits_only: bool = False) -> bool:
    """Say whether a schedule keeps H gamma <= b; the limits among those rows are the ones with b >= 0."""
    kept = (terms.H * schedule).sum((1, 2)) <= terms.b + 1e-13 * np.abs(terms.H).sum((1, 2))
    return bool((kept | (limits_only & (terms.b < 0))).all())


def _row_conflict(terms: Terms) -> str:
    rules = " and ".join(dict.fromkeys(map(describe, terms.linear_rules)))
    return f"{rules} and the other rules cannot all be met; the limits are kept"
