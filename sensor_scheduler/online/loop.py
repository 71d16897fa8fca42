"""The receding-horizon loop that the node, `simulate` and `replay` all run."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensor_scheduler.arrays import Bools
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.documents import Documents
from sensor_scheduler.online.estimator import MAX_LAG_STEPS, Estimator
from sensor_scheduler.online.filtering import carry_over
from sensor_scheduler.online.filtering.epoch import Belief, Epoch
from sensor_scheduler.online.planning.background import BackgroundPlanner
from sensor_scheduler.online.planning.fallbacks import all_on, improvise
from sensor_scheduler.online.planning.job import Job, Plan
from sensor_scheduler.online.planning.monitor import ModelCheck, Monitor
from sensor_scheduler.online.planning.planner import Planner
from sensor_scheduler.online.record import Decision, StepRecord
from sensor_scheduler.online.sensors.gate_report import GateReport
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.ledger import Ledger
from sensor_scheduler.online.status import Level, Report, Status
from sensor_scheduler.online.storage.state_file import Snapshot
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.system import System

_MAX_OPEN_STEPS = 8  # past which the oldest is ended, and its record lost
_MAX_SKIP = 2**40


class _OpenStep(NamedTuple):
    decision: Decision
    epoch: Epoch
    plan: Plan
    energy_left: dict[str, float]


class Loop:
    """At each step: `begin_step` for the mask, then the readings, then `end_step` for the estimate.

    The caller owns the clock, and makes one call at a time. Inline, `begin_step` runs the solver. In the
    background, `plan_ahead` hands the next step to another thread, and `begin_step` never waits for it.
    """

    def __init__(self, settings: Settings | None = None, *, background: bool = False) -> None:
        self.documents = Documents(settings or Settings())
        self._background = BackgroundPlanner() if background else None
        self._model_check = ModelCheck(background=background)
        self._charges: dict[str, float] = {}  # the last report on each battery topic, until a rule takes it
        self.reset()

    def reset(self) -> None:
        """Start again from step 0, with the same documents. The solve in flight is discarded."""
        if self._background:
            self._background.cancel()
        self._ledger, self._estimator, self._planner, self._monitor = Ledger(), Estimator(), Planner(), Monitor()
        self._open: deque[_OpenStep] = deque()
        self._last: _OpenStep | None = None
        self._skipped: deque[Bools] = deque(maxlen=MAX_LAG_STEPS)  # the masks of missed ticks
        self._restored: Snapshot | None = None

    def close(self) -> None:
        """Cancel the solver, and end the loop's threads."""
        if self._background:
            self._background.close()
        self._model_check.close()

    def __enter__(self) -> "Loop":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def open_steps(self) -> int:
        """How many steps have begun and not ended."""
        return len(self._open)

    def begin_step(self, stamp: float) -> Decision:
        """Start the next step at a time in seconds, and return its mask and plan. They are charged to the budget."""
        if not math.isfinite(stamp):
            raise InputError(f"a step's stamp must be finite, not {stamp}")
        model, settings, estimator = self._adopt(), self.documents.settings, self._estimator
        start = self._first_belief(model, stamp) if self._last is None else None
        self._add_missed_steps(stamp)
        step = self._ledger.step
        epoch = estimator.epoch(step, stamp, model, self._place(model, stamp), settings)
        epoch.prior = start
        estimator.begin(epoch)

        plan, late = self._choose(self._job(epoch))
        decision = Decision(step, float(stamp), settings.period, model, plan.schedule)
        decision.plan.flags.writeable = False
        epoch.mask = decision.mask
        self._ledger.charge(decision.mask)
        self._monitor.note(step, plan, late=late)
        self._last = _OpenStep(decision, epoch, plan, self._ledger.energy_left())
        self._open.append(self._last)
        estimator.health.begin_step(decision, plan.probe, settings)
        estimator.router.first_open = self._open[0].epoch.step
        estimator.router.release()
        if len(self._open) > _MAX_OPEN_STEPS:
            self.end_step()
        return decision

    def end_step(self) -> StepRecord:
        """End the oldest open step, and return its posterior. The next may have begun, so that its mask goes first."""
        if not self._open:
            raise InputError("no step is open; call begin_step first")
        decision, epoch, plan, energy_left = self._open.popleft()
        self._estimator.router.first_open = self._open[0].epoch.step if self._open else epoch.step + 1
        fusion, found = self._estimator.finish(epoch, self.documents.settings), plan.solution
        return StepRecord(
            step=decision.step,
            stamp=decision.stamp,
            active=decision.active,
            fused=fusion.fused,
            estimate=fusion.posterior.x,
            variance=fusion.posterior.P.diagonal(),
            solver=plan.solver,
            status=str(found.status) if found else "unknown" if plan.solver == "all_on" else "feasible",
            objective=found.objective if found else None,
            lower_bound=found.lower_bound if found else None,
            gap=found.gap if found else None,
            solve_time=found.solve_time if found else None,
            spent=float(decision.mask @ decision.model.energy),
            energy_left=energy_left,
            conflicts=(*plan.demands.conflicts, *plan.conflicts),
            estimate_stamp=fusion.stamp,
            sightings=fusion.sightings,
            covariance=fusion.posterior.P,
            model=decision.model,
        )

    def plan_ahead(self, seconds: float | None = None) -> None:
        """Have the next step planned in the background. Call it once the mask is out, and after any new document.

        `seconds` is the wall time left until the next tick, where that is known. The solve is shortened to fit it.
        """
        if self._background is None or self._last is None or self.documents.settings.policy == "all_on":
            return
        model, last, step = self._adopt(), self._last.decision, self._ledger.step
        if self._background.wants(self._ledger.budget_state(), self.documents.settings, model):
            start = last.stamp + (step - last.step) * self.documents.settings.period
            epoch = self._estimator.epoch(step, start, model, self._place(model, start), self.documents.settings)
            self._background.submit(self._job(epoch), seconds)

    def wait_for_plan(self, timeout: float) -> bool:
        """Wait until the background planner is idle, and say whether it is."""
        return self._background is None or self._background.wait(timeout)

    def skip(self, steps: int) -> None:
        """Pass over ticks that were missed. The gates followed the last plan and then their default, so charge that."""
        if self._last is None or steps <= 0:
            return
        steps, last, names = min(steps, _MAX_SKIP), self._last.decision, self._ledger.tables.names
        places = {name: j for j, name in enumerate(last.model.names)}
        sources = [places.get(name, -1) for name in names]
        planned, default = last.plan[self._ledger.step - last.step :][:steps], self.documents.settings.default_on
        for row in planned:
            self._ledger.charge(np.append(row, False)[sources])
        if rest := steps - len(planned):
            self._ledger.charge(np.full(len(names), default), rest)
        self._skipped.extend([*planned, *[np.full(last.model.m, default)] * min(rest, MAX_LAG_STEPS)])
        self._monitor.note_missed(steps)

    def add_reading(
        self,
        name: str,
        values: ArrayLike,
        stamp: float | None = None,
        V: ArrayLike | None = None,
        *,
        now: float | None = None,
        target: str | None = None,
    ) -> None:
        """Take one sensor's rows. They are fused at the step that holds the stamp, if its mask has the sensor on.

        No stamp, or zero, means the arrival. `now` is the clock at arrival, and V the reading's own noise. Of several
        readings in a step, a matrix model fuses the newest, and a team all. A robot's sensor says which `target` it
        saw, or gives no values if it saw none. One that cannot be used is counted in `status`, and never raises.
        """
        self._estimator.add_reading(name, values, stamp, V, now, target)

    def add_odometry(
        self, robot: str, twist: ArrayLike, stamp: float | None = None, *, now: float | None = None
    ) -> None:
        """Take a robot's speed and turn rate, which hold from their stamp until the next."""
        self._estimator.team_inputs.add_odometry(robot, twist, stamp, now)

    def set_mount(self, device: str, mount: Mount) -> None:
        """Take the place of a sensor whose document gives only its `frame`."""
        self.documents.set_mount(device, mount)

    def add_gate_report(self, report: GateReport) -> None:
        """Take what a gate says that it spent and heard, and correct the ledger."""
        for correction in self._estimator.health.hear_gate(report):
            self._ledger.correct(*correction)

    def add_measurements(self, values: ArrayLike, stamp: float | None = None, *, now: float | None = None) -> None:
        """Take all sensor rows in order, with NaN where absent, as `add_reading` takes one sensor's."""
        self._estimator.add_measurements(values, stamp, now)

    def set_control(self, u: ArrayLike) -> None:
        """Take the input that drives the newest step to the next, and later ones until it is replaced."""
        if self.documents.model is not None:
            self._estimator.set_control(u, self.documents.model)

    def set_battery(self, topic: str, fraction: float) -> None:
        """Take the share of its full charge that remains in the batteries that follow a topic. NaN is no report."""
        if math.isfinite(fraction) and any(
            getattr(rule, "topic", None) == topic for rule in self.documents.budget or ()
        ):
            self._charges[topic] = min(max(fraction, 0.0), 1.0)

    def status(self) -> Status:
        """Return the state of the solver, the filter, the budget and each sensor."""
        ledger, names = self._ledger, self.documents.model.names if self.documents.model else ()
        if self.documents.ready:
            self._adopt()
            budget = self._monitor.budget(ledger.tables, ledger.energy_left(), ledger.empty_batteries())
        else:
            budget = Report(Level.WARN, f"waiting for a {'budget' if self.documents.budget is None else 'model'}")
        matrices = self.documents.model if isinstance(self.documents.model, Model) else None
        return Status(
            solver=self._monitor.solver(
                self._background.findings(self.documents.settings) if self._background else None
            ),
            filter=self._estimator.report(self.documents.model, self._model_check.undetectable(matrices)),
            budget=budget,
            sensors={name: self._estimator.health.report(name) for name in names},
        )

    def snapshot(self) -> Snapshot | None:
        """Return the estimate and the ledger, for `restore`; None before the first step."""
        if self._last is None:
            return None
        last, (belief_step, belief) = self._last.decision, self._estimator.saved()
        stamp = last.stamp + (self._ledger.step - 1 - last.step) * last.period
        return Snapshot(stamp, last.period, self._ledger.save(), belief, belief_step)

    def restore(self, snapshot: Snapshot) -> None:
        """Resume from a snapshot at the next step, whose stamp says how long ago that was.

        Masks may have gone out after the snapshot was taken, so the steps since are charged the most that the budget
        would have allowed.
        """
        self.reset()
        self._restored = snapshot

    def _adopt(self) -> System:
        """Put the latest documents and battery reports in force for the masks to come."""
        if self.documents.model is None or self.documents.budget is None:
            raise InputError("the loop needs a model and a budget before its first step")
        model, settings = self.documents.model, self.documents.settings
        budget = self._estimator.health.with_warm_ups(self.documents.budget, model, settings)
        self._ledger.adopt(budget, model, settings.horizon)
        if self._restored is None:
            while self._charges:
                self._ledger.report_battery(*self._charges.popitem())
        return self.documents.model

    def _first_belief(self, model: System, stamp: float) -> Belief:
        saved, self._restored = self._restored, None
        if saved is None:
            return carry_over.first_belief(model)
        elapsed = (stamp - saved.stamp) / saved.period
        # On a clock that went back, there is no telling how long the process was down: assume a second and a plan.
        lost = elapsed - 1 if elapsed > 0 else 1 / saved.period + self.documents.settings.horizon
        steps = math.ceil(min(max(lost, 0), _MAX_SKIP) - 1e-3)  # every tick that may have come, but for rounding
        self._ledger = Ledger.resume(saved.ledger, steps, self.documents.settings.default_on)
        self._adopt()
        return carry_over.resume(saved.belief, model, self._ledger.step - saved.belief_step, saved.period)

    def _add_missed_steps(self, stamp: float) -> None:
        """Give the last few missed ticks their epochs, since the gates kept some sensors on."""
        if self._skipped and self._last:
            last, masks = self._last.epoch, list(self._skipped)
            for back in range(min(len(masks), self._estimator.lag_steps(self.documents.settings, last.model)), 0, -1):
                step, start = self._ledger.step - back, stamp - back * self.documents.settings.period
                epoch = self._estimator.epoch(
                    step, start, last.model, last.k + step - last.step, self.documents.settings
                )
                epoch.mask = masks[-back]
                self._estimator.begin(epoch)
            self._skipped.clear()

    def _place(self, model: System, stamp: float) -> int:
        """Return the next step's place in a model's series."""
        if isinstance(model, Model) and model.stamp is not None:
            return round(min(max((stamp - model.stamp) / self.documents.settings.period, 0), _MAX_SKIP))
        last = self._last.epoch if self._last else None
        return last.k + self._ledger.step - last.step if last and last.model is model else 0

    def _job(self, epoch: Epoch) -> Job:
        state, settings, model = self._ledger.budget_state(), self.documents.settings, epoch.model
        silent, probe, arrival, warm_up = self._estimator.health.foresee(model, state.step, epoch.stamp, settings)
        if not settings.uses_solver:
            silent, probe, arrival = np.zeros_like(silent), None, None
        forecast, previous = self._estimator.forecast(epoch), self._last.plan if self._last else None
        return Job(state, settings, model, forecast, silent, probe, previous, settings.solve_seconds, arrival, warm_up)

    def _choose(self, job: Job) -> tuple[Plan, bool]:
        """Return the plan for a step, and whether it stands in for one that is late."""
        if job.settings.policy == "all_on":
            return all_on(job), False
        if self._background is None:
            return self._planner.plan(job), False
        newest = self._background.newest
        if newest and newest.budget_state is job.budget_state and newest.settings is job.settings:
            return newest, False
        missed = self._last is not None and self._last.decision.step < job.budget_state.step - 1
        return improvise(job, newest, hurried=missed), self._last is not None
