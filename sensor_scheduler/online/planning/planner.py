"""Turn the budget's standing and a forecast of the covariance into a plan, whatever the solver does."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.online.planning import baselines
from sensor_scheduler.online.planning.weights import Weights
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.demands import Demands, lay_out_demands
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.spending.rule_tables import RuleTables, describe
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.problem.budget import Budget, Linear
from sensor_scheduler.problem.constraints import Constraints, Past, compile_budget
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Solution, Status
from sensor_scheduler.solvers.dispatch import solve

_RETRY_STEPS = 200  # after which a solver that failed is tried again, as its licence server may be back
_QUICK_STEPS = 5  # of the horizon, that a plan made at the tick fills in
_QUICK_WORK = 1e6  # states squared x sensor rows x horizon, up to which greedy is quick enough for a tick
_QUICK_SECONDS = 0.005
_BUDGETS_KEPT, _SMALL_ENTRIES = 128, 5_000


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule from the roster's step on, and where it came from."""

    demands: Demands
    settings: Settings
    schedule: Bools  # horizon x sensors
    solver: str
    solution: Solution | None = None
    probe: int | None = None
    findings: tuple[Finding, ...] = ()  # about the solver and the objective
    conflicts: tuple[str, ...] = ()  # beyond the roster's

    @property
    def budget_state(self) -> BudgetState:
        """Where the budget stood when the plan was made."""
        return self.demands.partial.budget_state


@dataclass(frozen=True, eq=False)
class Job:
    """All that one plan needs. Nothing in it changes, so another thread may work on it."""

    budget_state: BudgetState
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
    """Makes one plan at a time. It remembers what need not be worked out again, and which solvers have failed."""

    def __init__(self) -> None:
        self._weights = Weights()
        self._failures: dict[str, tuple[RuleTables, int, str]] = {}  # under what, until which step, and why
        self._compiled: tuple[RuleTables, Constraints] | None = None
        self._seen: dict[tuple[bytes, ...], Constraints] = {}

    def plan(self, job: Job, warm_start: Plan | None = None) -> Plan:
        """Return a plan within every limit: the chosen solver's, else native's, else greedy's, else round robin's."""
        settings, budget_state, demands = job.settings, job.budget_state, _demands(job)
        findings: list[Finding] = []
        plain = None if settings.uses_solver else _without_solver(job, demands, settings.horizon)
        if plain and _keeps_rows(plain.schedule, budget_state.tables):
            return plain
        solvers = (settings.solver, "native", "greedy") if settings.policy == "optimal" else ("greedy",)
        for solver in dict.fromkeys(solvers):
            tables, until, message = self._failures.get(solver, (None, 0, ""))
            if tables is not budget_state.tables or budget_state.step >= until:
                try:
                    plan = self.solve(job, demands, solver, warm_start or job.previous)
                except Exception as error:  # whatever a solver does, there must be a mask
                    message = f"{solver} failed, and is passed over: {str(error) or type(error).__name__}"
                    until = budget_state.step + (0 if solver in ("native", "greedy") else _RETRY_STEPS)
                    self._failures[solver] = budget_state.tables, until, message
                else:
                    if plan is None:
                        findings.append((Level.WARN, f"{solver} found no schedule in time; raise time_limit"))
                        plan = _heuristic(job, demands, settings.horizon)
                    return replace(plan, findings=(*findings, *plan.findings)) if findings else plan
            findings.append((Level.WARN, message))
        return replace(_last_resort(job, demands, settings.horizon), findings=tuple(findings))

    def solve(self, job: Job, demands: Demands, solver: str, earlier: Plan | None) -> Plan | None:
        """Return one solver's plan, or None where it found none in time."""
        settings = job.settings
        model = job.model.starting_at(job.k, job.forecast())
        if job.silent.any():  # a probe or a demand may switch them on, but nothing is expected of them
            model = replace(model, C=model.C[: settings.horizon] * ~job.silent[model.owner, None])
        M, findings = self._weights.of(model, settings, job.budget_state, job.silent)
        deadline, warm_start = time.monotonic() + job.time_limit, _warm_start(demands, earlier)
        for constraints, conflicts in self._attempts(job, demands, hasten=M[-1].trace() > M[0].trace()):
            problem, left = Problem(model, M, constraints), max(0.0, deadline - time.monotonic())
            solution = solve(
                problem, solver, left, settings.gap, warm_start=warm_start, cancel=job.cancel, threads=settings.threads
            )
            if solution.schedule is not None:
                schedule = baselines.use_spare_slots(demands, solution.schedule, job.silent)
                return Plan(demands, settings, schedule, solver, solution, job.probe, findings, conflicts)
            if solution.status != Status.INFEASIBLE:
                return None
        raise RuntimeError("it calls a problem infeasible that has a solution")

    def _attempts(self, job: Job, demands: Demands, *, hasten: bool) -> Iterator[tuple[Constraints, tuple[str, ...]]]:
        """Yield ever looser constraints. The roster keeps the first, unless a row of H is in its way."""
        tables, silent = job.budget_state.tables, job.silent

        def compiled(budget: Budget, past: Past) -> Constraints:
            return self._as_seen_before(compile_budget(budget, job.model, tables.horizon, past), job.model)

        if tables.memoryless and not silent.any():
            if self._compiled is None or self._compiled[0] is not tables:
                self._compiled = tables, compiled(tables.rules, demands.past(silent))
            yield self._compiled[1], ()
        else:
            yield compiled(tables.rules, demands.past(silent, hasten=hasten)), ()
        if len(tables.b):
            yield compiled(tables.rules, demands.past(np.zeros_like(silent), protect=False)), ()
            limits = tuple(_limits_only(rule) if isinstance(rule, Linear) else rule for rule in tables.rules)
            for fallback in (demands, Demands.empty(job.budget_state)):
                yield compiled(limits, fallback.past(silent)), (_row_conflict(tables),)

    def _as_seen_before(self, constraints: Constraints, model: Model) -> Constraints:
        """A small budget goes round a few standings, and the solver keeps its set-up for an object that it knows."""
        H = constraints.H
        if H.nnz + model.C.size + model.V.size > _SMALL_ENTRIES:
            return constraints
        if len(self._seen) == _BUDGETS_KEPT:
            self._seen.clear()
        key = tuple(np.asarray(part).tobytes() for part in (H.shape, H.indptr, H.indices, H.data, constraints.b))
        return self._seen.setdefault(key, constraints)


def all_on(job: Job) -> Plan:
    """Return the one plan that ignores the budget."""
    schedule = np.ones((job.settings.horizon, job.model.m), bool)
    return Plan(Demands.empty(job.budget_state), job.settings, schedule, "all_on")


def improvise(job: Job, newest: Plan | None, *, hurried: bool) -> Plan:
    """Return a plan at once, for a tick that has none: the rest of an earlier one, else a quick heuristic's.

    Where steps are short or were just missed, even greedy would only make the next plan late too.
    """
    budget_state, settings, demands = job.budget_state, job.settings, _demands(job, at_tick=True)
    for plan in (newest, job.previous):
        if plan and plan.settings is settings and plan.budget_state.tables is budget_state.tables:
            rows = plan.schedule[budget_state.step - plan.budget_state.step :][:_QUICK_STEPS]
            schedule = baselines.follow(demands, rows) if len(rows) and rows[0].any() else None
            if schedule is not None and _keeps_rows(schedule, budget_state.tables):
                solution = plan.solution if (schedule[0] == rows[0]).all() else None
                return replace(plan, demands=demands, schedule=schedule, solution=solution, probe=job.probe)
    hurried |= job.previous is not None and settings.period < 10 * _QUICK_SECONDS
    return (_last_resort if hurried else _heuristic)(job, demands, min(settings.horizon, _QUICK_STEPS))


def _heuristic(job: Job, demands: Demands, steps: int) -> Plan:
    """Return greedy's plan where that is quick, and else one that needs no solver."""
    settings = job.settings
    work = job.model.n**2 * len(job.model.owner) * settings.horizon
    if settings.uses_solver and work <= _QUICK_WORK:
        quick = replace(job, settings=replace(settings, terminal_weight=False), time_limit=_QUICK_SECONDS)
        try:
            if plan := Planner().solve(quick, demands, "greedy", None):
                return replace(plan, settings=settings)
        except Exception:  # the planner meets the same fault, and reports it
            pass
    return _last_resort(job, demands, steps)


def _demands(job: Job, *, at_tick: bool = False) -> Demands:
    return lay_out_demands(job.budget_state, job.previous.demands if job.previous else None, job.probe, at_tick=at_tick)


def _without_solver(job: Job, demands: Demands, steps: int) -> Plan:
    settings = job.settings
    if settings.policy == "random":
        return Plan(demands, settings, baselines.at_random(demands, steps, settings.seed), "random")
    return Plan(demands, settings, baselines.round_robin(demands, steps), "round_robin", probe=job.probe)


def _last_resort(job: Job, demands: Demands, steps: int) -> Plan:
    """Return a plan that needs no solver. Of the rows of H, it keeps at least those that all sensors off would."""
    plan, tables = _without_solver(job, demands, steps), job.budget_state.tables
    if _keeps_rows(plan.schedule, tables):
        return plan
    candidates = (plan.schedule, demands.partial.on[: tables.horizon], np.zeros_like(plan.schedule))
    schedule = next(schedule for schedule in candidates if _keeps_rows(schedule, tables, limits_only=True))
    return replace(plan, schedule=schedule, conflicts=(_row_conflict(tables),))


def _limits_only(rule: Linear) -> Linear:
    """Loosen the rows that demand something, which are those with b < 0, until they cannot bind."""
    return replace(rule, b=tuple(b if b >= 0 else sum(map(abs, row)) for row, b in zip(rule.H, rule.b, strict=True)))


def _warm_start(demands: Demands, earlier: Plan | None) -> Bools:
    """Return the rest of an earlier plan, filled out from the roster."""
    budget_state = demands.partial.budget_state
    if earlier and earlier.budget_state.tables is budget_state.tables:
        rows = earlier.schedule[budget_state.step - earlier.budget_state.step :]
        if len(rows):
            return np.vstack([rows, demands.partial.on[len(rows) : budget_state.tables.horizon]])
    return demands.partial.on[: budget_state.tables.horizon]


def _keeps_rows(schedule: Bools, tables: RuleTables, *, limits_only: bool = False) -> bool:
    """Say whether a schedule keeps H gamma <= b; the limits among those rows are the ones with b >= 0."""
    kept = (tables.H * schedule).sum((1, 2)) <= tables.b + 1e-13 * np.abs(tables.H).sum((1, 2))
    return bool((kept | (limits_only & (tables.b < 0))).all())


def _row_conflict(tables: RuleTables) -> str:
    rules = " and ".join(dict.fromkeys(map(describe, tables.linear_rules)))
    return f"{rules} and the other rules cannot all be met; the limits are kept"
