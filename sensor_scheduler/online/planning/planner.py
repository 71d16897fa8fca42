"""Turn the budget's state and a forecast into a plan, whatever the solver does."""

from dataclasses import replace
from typing import Any

from sensor_scheduler.online.planning import fallbacks
from sensor_scheduler.online.planning import job as jobs
from sensor_scheduler.online.planning.fallbacks import all_on, improvise  # noqa: F401
from sensor_scheduler.online.planning.horizon import HorizonSolver
from sensor_scheduler.online.planning.job import Plan
from sensor_scheduler.online.spending.demands import lay_out_demands
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import split

_RETRY_STEPS = 200  # after which a solver that failed is tried again, as its licence server may be back


def Job(budget_state: Any, settings: Any, model: Any, k: int, forecast: Any, *rest: Any) -> jobs.Job:
    """Build a job from a dense forecast."""

    def blocks(steps: int) -> Any:
        whole = vars(model).setdefault("_blocks", None) or split(model)
        vars(model)["_blocks"] = whole
        return whole.starting_at(k, BlockDiagonal.of(forecast(), whole.partition))

    return jobs.Job(budget_state, settings, model, blocks, *rest)


class Planner:
    """Makes one plan at a time, and remembers which solvers have failed."""

    def __init__(self) -> None:
        self._horizon = HorizonSolver()
        self._failures: dict[str, tuple[RuleTables, int, str]] = {}  # under what, until which step, and why

    def plan(self, job: jobs.Job, warm_start: Plan | None = None) -> Plan:
        """Return a plan within every limit: the chosen solver's, else native's, else greedy's, else round robin's."""
        settings, budget_state = job.settings, job.budget_state
        demands = lay_out_demands(budget_state, job.previous.demands if job.previous else None, job.probe)
        findings: list[Finding] = []
        plain = None if settings.uses_solver else fallbacks.without_solver(job, demands, settings.horizon)
        if plain and budget_state.tables.keeps_rows(plain.schedule):
            return plain
        solvers = (settings.solver, "native", "greedy") if settings.policy == "optimal" else ("greedy",)
        for solver in dict.fromkeys(solvers):
            tables, until, message = self._failures.get(solver, (None, 0, ""))
            if tables is not budget_state.tables or budget_state.step >= until:
                try:
                    plan = self._horizon.solve(job, demands, solver, warm_start or job.previous)
                except Exception as error:  # whatever a solver does, there must be a mask
                    message = f"{solver} failed, and is passed over: {str(error) or type(error).__name__}"
                    until = budget_state.step + (0 if solver in ("native", "greedy") else _RETRY_STEPS)
                    self._failures[solver] = budget_state.tables, until, message
                else:
                    if plan is None:
                        findings.append((Level.WARN, f"{solver} found no schedule in time; raise time_limit"))
                        plan = fallbacks.heuristic(job, demands, settings.horizon)
                    return replace(plan, findings=(*findings, *plan.findings)) if findings else plan
            findings.append((Level.WARN, message))
        return replace(fallbacks.last_resort(job, demands, settings.horizon), findings=tuple(findings))
