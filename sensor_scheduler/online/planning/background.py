"""Plan the next step during this one, on another thread."""

import time
from dataclasses import replace

from sensor_scheduler.online.planning.job import Job, Plan
from sensor_scheduler.online.planning.planner import Planner
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.problem.sensor import SensorSet

# Of the time left until the tick. The rest is for setting the problem up, and for the caller's own work.
_DEFAULT_SHARE, _MOST_SHARE = 0.5, 0.8


class BackgroundPlanner:
    """Works on the latest job. The caller reads `newest` when it needs a plan, and never waits."""

    def __init__(self) -> None:
        self.newest: Plan | None = None
        self._failure: str | None = None
        self._planner = Planner()
        self._job: Job | None = None
        self._tick = 0.0  # when the latest job's step begins, on the monotonic clock
        self._interrupted = False
        self._worker: Worker[Job] = Worker("planner", self._work)

    def wants(self, budget_state: BudgetState, settings: Settings, model: SensorSet) -> bool:
        """Say whether to start on a plan for these: not if it has been started, nor over a late one that will serve."""
        job = self._job
        if job is None or job.settings is not settings or job.budget_state.tables is not budget_state.tables:
            return True
        if job.budget_state.step == budget_state.step:
            return job.budget_state is not budget_state or job.model is not model
        return budget_state.step >= job.budget_state.step + settings.horizon or self._worker.wait(0)

    def submit(self, job: Job, seconds: float | None) -> None:
        """Start on a job, with some seconds left until its step. By default, a step's first job has a whole period."""
        now, last, settings = time.monotonic(), self._job, job.settings
        if last is None or last.budget_state.step != job.budget_state.step:
            last, self._tick, self._interrupted = None, now + settings.period, False
        left = self._tick - now if seconds is None else seconds
        # A limit of more than a step asks for plans that serve several steps.
        share = _DEFAULT_SHARE if settings.time_limit is None else _MOST_SHARE
        limit = job.time_limit if job.time_limit > settings.period else min(job.time_limit, share * left)
        if last and last.budget_state is job.budget_state and last.settings is settings:
            # A plan for the model before is still legal. A stream of models must not keep it from being finished.
            if self._interrupted or limit < job.time_limit / 4:
                return
            self._interrupted = True
        job = replace(job, time_limit=max(limit, job.time_limit / 10))
        self.cancel()
        self._job = job
        self._worker.put(job)

    def findings(self, settings: Settings) -> list[Finding]:
        """Return what the newest plan has to say, if it is about the policy and the solver now in force."""
        plan, failure = self.newest, self._failure
        current = plan and (plan.settings.policy, plan.settings.solver) == (settings.policy, settings.solver)
        return [*(plan.findings if plan and current else ()), *([(Level.ERROR, failure)] if failure else ())]

    def cancel(self) -> None:
        """Stop the solve in flight."""
        if self._job:
            self._job.cancel.set()
        self._job = None

    def wait(self, timeout: float) -> bool:
        """Wait for the latest job, and say whether it is done."""
        return self._worker.wait(timeout)

    def close(self) -> None:
        """Stop the thread, unless a solver will not let go of it."""
        self.cancel()
        self._worker.close(timeout=0.5)

    def _work(self, job: Job) -> None:
        newest = self.newest
        usable = newest is not None and newest.budget_state.tables is job.budget_state.tables
        try:
            plan = self._planner.plan_step(job, newest if usable else None)
            if plan.solution or not job.cancel.is_set():  # a job cut short before it found anything is no improvement
                self.newest = plan
            self._failure = None
            if not job.cancel.is_set():
                self._planner.search_on(job, self._tick - (1 - _MOST_SHARE) * job.settings.period)
        except Exception as error:  # the thread must outlive any one job
            self._failure = f"planning failed: {str(error) or type(error).__name__}"
