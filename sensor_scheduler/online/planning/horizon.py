"""Write out one horizon's problem, and have a solver solve it."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.online.planning import baselines
from sensor_scheduler.online.planning.job import Job, Plan
from sensor_scheduler.online.planning.mission.mission_planner import Guidance
from sensor_scheduler.online.planning.mission.outline import Outline
from sensor_scheduler.online.planning.outlook import arrival_of, wasted_slots
from sensor_scheduler.online.planning.weights import ending_with
from sensor_scheduler.online.spending.demands import Demands
from sensor_scheduler.online.spending.rule_tables import RuleTables, sparse_rows
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.budget import Budget, Linear
from sensor_scheduler.problem.constraints import Allowances, Constraints, Past, compile_budget
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Solution, Status
from sensor_scheduler.solvers.dispatch import run


class HorizonSolver:
    """Solves one horizon after another, and keeps what need not be worked out again."""

    def __init__(self) -> None:
        self._compiled: tuple[RuleTables, Constraints] | None = None

    def solve(self, job: Job, demands: Demands, solver: str, guidance: Guidance, earlier: Plan | None) -> Plan | None:
        """Return one solver's plan, or None where it found none in time."""
        (outlook, weights, outline), settings, tables = guidance, job.settings, job.budget_state.tables
        M = ending_with(weights.steps, outline.terminal_weight()) if outline else weights.steps
        binding = None if tables.selected.any() else outline  # an outline knows nothing of `select`
        options = _options(job, outline.head if outline else _warm_start(demands, earlier))
        wasted = wasted_slots(outlook.useful, tables.whole_run)[: settings.horizon]
        hasten = M[-1].trace() > M[0].trace()
        for constraints, conflicts in self._attempts(job, demands, wasted, binding, hasten=hasten):
            solution = run(problem := Problem(outlook.model, M, constraints), solver, options)
            if binding and constraints.allows(binding.head):
                solution = _reviewed(solution, problem, binding)
            if solution.schedule is not None:
                schedule = solution.schedule
                if job.silent.any():
                    empty = arrival_of(job, settings.horizon) == 0
                    schedule = baselines.use_spare_slots(demands, schedule, job.silent, empty)
                conflicts += _broken_limits(outline, schedule) if outline and outline.goal.limits else ()
                return Plan(demands, settings, schedule, solver, solution, job.probe, weights.findings, conflicts)
            if solution.status != Status.INFEASIBLE:
                return None
        raise RuntimeError("it calls a problem infeasible that has a solution")

    def _attempts(
        self, job: Job, demands: Demands, wasted: Bools, outline: Outline | None, *, hasten: bool
    ) -> Iterator[tuple[Constraints, tuple[str, ...]]]:
        """Yield ever looser constraints. The demands' layout keeps all but the outline's, unless H is in its way."""
        tables = job.budget_state.tables

        def compiled(budget: Budget, past: Past) -> Constraints:
            return compile_budget(budget, job.model, tables.horizon, past)

        if outline and (outline.goal.limits or (tables.window > 1).any()):
            past = demands.past(wasted, spare=outline.spare())
            if outline.goal.limits:
                past = replace(past, allowances=(*past.allowances, _no_dearer(outline)))
            yield compiled(tables.uncapped, past), ()
        if tables.memoryless and not wasted.any():
            if self._compiled is None or self._compiled[0] is not tables:
                self._compiled = tables, compiled(tables.uncapped, demands.past(wasted))
            yield self._compiled[1], ()
        else:
            yield compiled(tables.uncapped, demands.past(wasted, hasten=hasten)), ()
        if len(tables.b):
            yield compiled(tables.uncapped, demands.past(np.zeros_like(wasted), protect=False)), ()
            limits = tuple(_limits_only(rule) if isinstance(rule, Linear) else rule for rule in tables.uncapped)
            for fallback in (demands, Demands.empty(job.budget_state)):
                yield compiled(limits, fallback.past(wasted)), (tables.row_conflict(),)


def _no_dearer(outline: Outline) -> Allowances:
    """Allow each block the energy that the outline gives it at each step, for the solver to make the most of."""
    model, head = outline.goal.model, outline.head
    energy = sparse_rows([(stack.sensors, model.energy[stack.sensors]) for stack in model.stacks], model.m)
    blocks, steps = np.indices((energy.shape[0], len(head))).reshape(2, -1)
    return Allowances(energy, blocks, steps, steps + 1, (energy @ head.T.astype(float)).ravel())


def _reviewed(solution: Solution, problem: Problem, outline: Outline) -> Solution:
    """Keep to the outline where it sees a harm in the solver's schedule that lies past the horizon, or in a limit."""
    if solution.schedule is not None and outline.accepts(solution.schedule):
        return solution
    cost = problem.cost(outline.head)
    bound = min(solution.lower_bound, cost)
    gap = 1 - bound / cost if cost > 0 else 0.0
    return Solution(Status.FEASIBLE, outline.head, cost, bound, gap, solution.solve_time, solution.solver)


def _broken_limits(outline: Outline, schedule: Bools) -> tuple[str, ...]:
    subjects: dict[tuple[str, float], list[str]] = {}
    for entry, subject in outline.broken_by(schedule):
        subjects.setdefault((entry.where, entry.within), []).append(subject)
    return tuple(
        f"{where} (within: {within:g}) cannot be kept for {listing(names)} with these sensors and this budget"
        for (where, within), names in subjects.items()
    )


def _options(job: Job, warm_start: Bools) -> Options:
    """Where the user has set neither a time limit nor a gap, the search stops once it no longer pays."""
    settings = job.settings
    return Options(
        deadline=time.monotonic() + job.time_limit,
        gap=Options.gap if settings.gap is None else settings.gap,
        warm_start=warm_start,
        cancel=job.cancel,
        threads=settings.threads,
        frugal=settings.gap is None and settings.time_limit is None,
    )


def _limits_only(rule: Linear) -> Linear:
    """Loosen the rows that demand something, which are those with b < 0, until they cannot bind."""
    return replace(rule, b=tuple(b if b >= 0 else sum(map(abs, row)) for row, b in zip(rule.H, rule.b, strict=True)))


def _warm_start(demands: Demands, earlier: Plan | None) -> Bools:
    """Return the rest of an earlier plan, filled out from the demands' layout."""
    budget_state = demands.partial.budget_state
    if earlier and earlier.budget_state.tables is budget_state.tables:
        rows = earlier.schedule[budget_state.step - earlier.budget_state.step :]
        if len(rows):
            return np.vstack([rows, demands.partial.on[len(rows) : budget_state.tables.horizon]])
    return demands.partial.on[: budget_state.tables.horizon]
