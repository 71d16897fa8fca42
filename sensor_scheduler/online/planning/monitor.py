"""Watch the plans and the model, for the solver's and the budget's diagnostics."""

from sensor_scheduler.online.filtering.detectability import undetectable_states
from sensor_scheduler.online.planning.job import Plan
from sensor_scheduler.online.sensors.health import RECENT_STEPS
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.online.status import Finding, Level, Report, listing
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.problem.model import Model

_QUICK_STATES = 30  # up to which checking a model cannot delay a mask
_LATE_SHARE = 0.25  # of recent plans, past which lateness is a fault and not a passing document or hiccup


class Monitor:
    """Remembers what recent steps showed, since diagnostics are read less often than steps are made."""

    def __init__(self) -> None:
        self._plan: Plan | None = None
        self._step = self._late = self._missed = 0
        self._late_share, self._often_late = 0.0, False
        self._tables: RuleTables | None = None
        self._conflicts: dict[str, int] = {}  # the step at which each was last seen

    def note(self, step: int, plan: Plan, *, late: bool) -> None:
        """Take the plan that gave a step's mask."""
        self._step, self._plan, self._late = step, plan, self._late + late
        self._late_share += (late - self._late_share) / 20
        self._often_late = self._late_share > _LATE_SHARE / (4 if self._often_late else 1)  # so that it does not flap
        if plan.budget_state.tables is not self._tables:
            self._tables, self._conflicts = plan.budget_state.tables, {}
        if fresh := (*plan.demands.conflicts, *plan.conflicts):
            self._conflicts = self._recent_conflicts() | dict.fromkeys(fresh, step)

    def note_missed(self, steps: int) -> None:
        """Take a number of ticks that never ran."""
        self._missed += steps

    def solver(self, background: list[Finding] | None) -> Report:
        """Return the solver's state. A background planner speaks for itself, whichever plan gave the last mask."""
        if (plan := self._plan) is None:
            return Report(Level.OK, "no step yet")
        findings = list(plan.findings if background is None else background)
        if self._often_late:
            advice = "lower the horizon, the rate or time_limit"
            findings.append((Level.WARN, f"plans are late, so masks come from earlier plans or a heuristic; {advice}"))
        values: dict[str, object] = {"solver": plan.solver, "late plans": self._late, "missed steps": self._missed}
        if found := plan.solution:
            values |= {"status": str(found.status), "gap": found.gap, "solve_time": found.solve_time}
        return Report.of(findings, "ok", **values)

    def budget(self, tables: RuleTables, energy_left: dict[str, float], empty: list[str]) -> Report:
        """Return the budget's state, under the latest rules."""
        findings: list[Finding] = [(Level.WARN, message) for message in tables.dormant]
        if tables is self._tables:
            findings += [(Level.ERROR, message) for message in sorted(self._recent_conflicts())]
        if empty:
            findings.append((Level.WARN, f"the battery of {listing(empty)} is empty"))
        if self._plan and self._plan.solver == "all_on":
            findings.append((Level.WARN, "the all_on policy ignores the budget"))
        return Report.of(findings, "ok", **{f"battery {label}": left for label, left in energy_left.items()})

    def _recent_conflicts(self) -> dict[str, int]:
        return {message: step for message, step in self._conflicts.items() if self._step - step < RECENT_STEPS}


class ModelCheck:
    """Names a model's undetectable states. In the background, a large model's answer comes a little later."""

    def __init__(self, *, background: bool) -> None:
        self._worker: Worker[Model] | None = Worker("model check", self._check) if background else None
        self._asked: Model | None = None
        self._answer: list[str] = []

    def undetectable(self, model: Model | None) -> list[str]:
        """Return the latest answer."""
        if model is not None and model is not self._asked:
            self._asked = model
            if self._worker and (model.n > _QUICK_STATES or not self._worker.wait(0)):
                self._worker.put(model)
            else:
                self._check(model)
        return self._answer

    def close(self) -> None:
        """Let the thread end."""
        if self._worker:
            self._worker.close(timeout=0.1)

    def _check(self, model: Model) -> None:
        self._answer = model.state_names(undetectable_states(model))
