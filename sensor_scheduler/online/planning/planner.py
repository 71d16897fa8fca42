"""Turn the budget's state and a forecast into a plan, whatever the solver does."""

import math
from dataclasses import replace

import numpy as np

from sensor_scheduler.online.planning import fallbacks
from sensor_scheduler.online.planning.horizon import HorizonSolver
from sensor_scheduler.online.planning.job import Job, Plan
from sensor_scheduler.online.planning.mission.mission_planner import Guidance, MissionPlanner
from sensor_scheduler.online.spending.demands import Demands, lay_out_demands
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.online.status import Finding, Level

_RETRY_STEPS = 200  # after which a solver that failed is tried again, as its licence server may be back


class Planner:
    """Makes one plan at a time. It remembers the mission's outline, and which solvers have failed."""

    def __init__(self) -> None:
        self._mission, self._horizon = MissionPlanner(), HorizonSolver()
        self._search_failure: tuple[RuleTables, str] | None = None
        self._failures: dict[str, tuple[RuleTables, int, str]] = {}  # under what, until which step, and why

    def plan(self, job: Job) -> Plan:
        """Return a step's plan, and do that step's share of the slow search."""
        plan = self.plan_step(job, None)
        self.search_on(job)
        return plan

    def plan_step(self, job: Job, warm_start: Plan | None) -> Plan:
        """Return a plan within every limit: the chosen solver's, else native's, else greedy's, else round robin's."""
        findings: list[Finding] = []
        guidance = None
        if job.settings.policy == "optimal":
            try:
                with np.errstate(all="ignore"):
                    guidance = self._mission.guide(job)
            except Exception as error:  # the horizon can still be solved
                self._mission = MissionPlanner()
                findings.append((Level.WARN, f"planning above the horizon failed: {_reason(error)}"))
            if self._search_failure and self._search_failure[0] is job.budget_state.tables:
                findings.append((Level.WARN, self._search_failure[1]))
        outline, previous = guidance.outline if guidance else None, job.previous.demands if job.previous else None
        demands = lay_out_demands(job.budget_state, previous, job.probe, proposal=outline.on.T if outline else None)
        if outline:
            outline.impose(demands.partial.on)
        plan = self._solve(job, demands, guidance, warm_start or job.previous, findings)
        return replace(plan, findings=(*findings, *plan.findings)) if findings else plan

    def search_on(self, job: Job, until: float = math.inf) -> None:
        """Look for a better base cycle, at most until a time on the monotonic clock."""
        if job.settings.policy == "optimal":
            try:
                with np.errstate(all="ignore"):
                    self._mission.base.search(job.settings.period, until)
            except Exception as error:  # the search is then over, and the outline goes on without a cycle
                self._search_failure = job.budget_state.tables, f"the search for a cycle failed: {_reason(error)}"

    def _solve(
        self, job: Job, demands: Demands, guidance: Guidance | None, earlier: Plan | None, findings: list[Finding]
    ) -> Plan:
        settings, budget_state = job.settings, job.budget_state
        plain = None if settings.uses_solver else fallbacks.without_solver(job, demands, settings.horizon)
        if plain and budget_state.tables.keeps_rows(plain.schedule):
            return plain
        solvers = (settings.solver, "native", "greedy") if settings.policy == "optimal" else ("greedy",)
        for solver in dict.fromkeys(solvers):
            tables, until, message = self._failures.get(solver, (None, 0, ""))
            if tables is not budget_state.tables or budget_state.step >= until:
                try:
                    plan = self._horizon.solve(job, demands, solver, guidance or Guidance.plain(job), earlier)
                except Exception as error:  # whatever a solver does, there must be a mask
                    message = f"{solver} failed, and is passed over: {_reason(error)}"
                    until = budget_state.step + (0 if solver in ("native", "greedy") else _RETRY_STEPS)
                    self._failures[solver] = budget_state.tables, until, message
                else:
                    if plan is None:
                        findings.append((Level.WARN, f"{solver} found no schedule in time; raise time_limit"))
                    return plan or fallbacks.heuristic(job, demands, settings.horizon)
            findings.append((Level.WARN, message))
        return fallbacks.last_resort(job, demands, settings.horizon)


def _reason(error: Exception) -> str:
    return str(error) or type(error).__name__
