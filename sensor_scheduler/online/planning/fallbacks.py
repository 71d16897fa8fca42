"""Plans for when no solver is wanted, none works, or there is no time to wait for one."""

from dataclasses import replace

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.online.planning import baselines
from sensor_scheduler.online.planning.horizon import HorizonSolver
from sensor_scheduler.online.planning.job import Job, Plan
from sensor_scheduler.online.planning.mission.mission_planner import Guidance
from sensor_scheduler.online.planning.outlook import Outlook, arrival_of, wasted_slots
from sensor_scheduler.online.spending.demands import Demands, lay_out_demands

_QUICK_STEPS = 5  # of the horizon, that a plan made at the tick fills in
_QUICK_WORK = 1e6  # states squared x sensor rows x horizon, up to which greedy is quick enough for a tick
_QUICK_SECONDS = 0.005


def all_on(job: Job) -> Plan:
    """Return the one plan that ignores the budget."""
    schedule = np.ones((job.settings.horizon, job.model.m), bool)
    return Plan(Demands.empty(job.budget_state), job.settings, schedule, "all_on")


def improvise(job: Job, newest: Plan | None, *, hurried: bool) -> Plan:
    """Return a plan at once, for a tick that has none: the rest of an earlier one, else a quick heuristic's.

    Where steps are short or were just missed, even greedy would only make the next plan late too.
    """
    budget_state, settings = job.budget_state, job.settings
    demands = lay_out_demands(budget_state, job.previous.demands if job.previous else None, job.probe, at_tick=True)
    for plan in (newest, job.previous):
        if plan and plan.settings is settings and plan.budget_state.tables is budget_state.tables:
            rows = plan.schedule[budget_state.step - plan.budget_state.step :][:_QUICK_STEPS]
            if not len(rows) or not rows[0].any():
                continue
            schedule = baselines.follow(
                demands, rows & ~(_wasted(job) & ~demands.duties[: settings.horizon])[: len(rows)]
            )
            if schedule is not None and budget_state.tables.keeps_rows(schedule):
                solution = plan.solution if (schedule[0] == rows[0]).all() else None
                return replace(plan, demands=demands, schedule=schedule, solution=solution, probe=job.probe)
    hurried |= job.previous is not None and settings.period < 10 * _QUICK_SECONDS
    return (last_resort if hurried else heuristic)(job, demands, min(settings.horizon, _QUICK_STEPS))


def heuristic(job: Job, demands: Demands, steps: int) -> Plan:
    """Return greedy's plan where that is quick, and else one that needs no solver."""
    settings = job.settings
    if settings.uses_solver and job.model.n**2 * job.model.rows * settings.horizon <= _QUICK_WORK:
        quick = replace(job, time_limit=_QUICK_SECONDS)
        try:
            if plan := HorizonSolver().solve(quick, demands, "greedy", Guidance.plain(job), None):
                return plan
        except Exception:  # the planner meets the same fault, and reports it
            pass
    return last_resort(job, demands, steps)


def without_solver(job: Job, demands: Demands, steps: int) -> Plan:
    """Return the random policy's plan, or else round robin's. Neither heeds rows of H that have a negative entry."""
    settings = job.settings
    if settings.policy == "random":
        return Plan(demands, settings, baselines.at_random(demands, steps, settings.seed), "random")
    return Plan(demands, settings, baselines.round_robin(demands, steps, _wasted(job)), "round_robin", probe=job.probe)


def last_resort(job: Job, demands: Demands, steps: int) -> Plan:
    """Return a plan that needs no solver. Of the rows of H, it keeps at least those that all sensors off would."""
    plan, tables = without_solver(job, demands, steps), job.budget_state.tables
    if tables.keeps_rows(plan.schedule):
        return plan
    candidates = (plan.schedule, demands.partial.on[: tables.horizon], np.zeros_like(plan.schedule))
    schedule = next(schedule for schedule in candidates if tables.keeps_rows(schedule, limits_only=True))
    return replace(plan, schedule=schedule, conflicts=(tables.row_conflict(),))


def _wasted(job: Job) -> Bools:
    """Return the slots to pass over. The plain baselines are blind, and a stand-in has no time for a forecast."""
    settings, run = job.settings, job.budget_state.tables.whole_run
    if settings.policy == "round_robin_in_view":
        return wasted_slots(Outlook.of(job, settings.horizon).useful, run)
    return wasted_slots(arrival_of(job, settings.horizon) > 0, run) & settings.uses_solver
