"""Each sensor's state: whether it answers, what is wrong with its readings, and when to try it again."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering.epoch import Epoch, Fusion
from sensor_scheduler.online.record import Decision
from sensor_scheduler.online.sensors.arrivals import Arrivals, Paid
from sensor_scheduler.online.sensors.faults import Fault, Misfit, SensorHealth
from sensor_scheduler.online.sensors.gate_accounts import Correction, GateAccounts
from sensor_scheduler.online.sensors.gate_report import GateReport
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.status import Level, Report
from sensor_scheduler.problem.budget import Budget
from sensor_scheduler.problem.system import System

RECENT_STEPS = 100  # for which a fault stays in the diagnostics
_FEW_OUTLIERS = 3  # within those steps, before they are a fault
_FIRST_PROBE, _LONGEST_WAIT = 8, 64  # steps between probes of one sensor, doubling from the first
_PROBE_SPACING = 4  # steps between probes of any, so that a dead robot's many sensors do not eat the budget
_STEPS_FORESEEN = 128  # so that a plan can save for a slow sensor's next reading
_OLDEST_STAMP = 1e6  # seconds, from which a gate's stamp is not of this clock
_DISCOVERY = 5.0  # seconds that a new sensor's publisher may need to match, before its silence is an alarm


class Outlook(NamedTuple):
    """What a plan should expect of the sensors."""

    silent: Bools
    probe: int | None  # the silent sensor to try
    arrival: Floats | None  # steps x sensors: the chance that a warm sensor's slot brings a reading; None if all are 1
    warm_up: Indices | None  # the steps that each must have been on for by then; None if all are 0


class Health:
    """Every sensor's state and timing, by name. The loop calls it at each end of a step, and before each plan."""

    def __init__(self) -> None:
        self.sensors: dict[str, SensorHealth] = {}
        self.arrivals = Arrivals()
        self.misfit = Misfit()
        self.step = 0
        self._gates = GateAccounts()
        self._names: tuple[str, ...] = ()
        self._silent: set[str] = set()
        self._next_probe = 0
        self._silent_after = 0
        self._running = self._stamp = 0.0  # seconds since the first step, and the newest step's start

    @property
    def all_silent(self) -> bool:
        """Whether nothing answers, and has had time to. That points at the network and not at the sensors."""
        return self._none_answers and not all(map(self._is_new, self.sensors.values()))

    @property
    def _none_answers(self) -> bool:
        return 0 < len(self._silent) == len(self.sensors)

    def foresee(self, model: System, step: int, start: float, settings: Settings) -> Outlook:
        """Return what to expect from a step on, which starts at a time in seconds."""
        self.arrivals.follow(model, settings.period)
        for name, timing in self.arrivals.watched.items():
            if timing.refit() and name in self.sensors:  # it was only slow
                self._take_back({name})
        arrival = self.arrivals.chances(start, max(settings.horizon, _STEPS_FORESEEN))
        silent, probe = self.outlook(model.names, step)
        if probe is not None and arrival is not None and not arrival[0, probe]:
            probe = None
        return Outlook(silent, probe, arrival, self.arrivals.warm_ups())

    def with_warm_ups(self, budget: Budget, model: System, settings: Settings) -> Budget:
        """Return the budget for the ledger: with a `min_on` for each driver that must warm up."""
        self.arrivals.follow(model, settings.period)
        return self.arrivals.with_warm_ups(budget)

    def lag(self, settings: Settings) -> float:
        """Return the seconds for which late readings are taken: `lag`, or more for a sensor's latency."""
        return self.arrivals.lag(settings.lag)

    def awaiting(self) -> list[Epoch]:
        """Return the steps that have ended with paid readings still on their way, oldest first."""
        return list(dict.fromkeys(slot.epoch for slot in self.arrivals.waiting if self._is_awaited(slot)))

    def awaited(self, epoch: Epoch) -> Bools:
        """Return the sensors that a step is expected to have a reading of; once it has ended, those yet to come."""
        if epoch.step <= self.arrivals.last_ended:
            coming = np.zeros_like(epoch.mask)
            coming[[slot.j for slot in self.arrivals.waiting if slot.epoch is epoch and self._is_awaited(slot)]] = True
            return coming
        return epoch.mask & ~self.outlook(epoch.model.names, epoch.step)[0] & self.arrivals.due(epoch)

    def begin_step(self, decision: Decision, probe: int | None, settings: Settings) -> None:
        """Note a step's sensors and mask."""
        self.step, self._silent_after, names = decision.step, settings.silent_after, decision.model.names
        if names != self._names:
            self._names = names
            self.sensors = {name: self.sensors.get(name) or SensorHealth(self._running) for name in names}
            self._silent &= set(names)
        self._running, self._stamp = self._running + decision.period, decision.stamp
        self.arrivals.begin(decision)
        self._gates.begin(decision, settings.default_on)
        for name in self._silent.intersection(decision.active if self._silent else ()):
            sensor = self.sensors[name]
            if self.arrivals.is_warm(name):
                sensor.wait = min(2 * sensor.wait, _LONGEST_WAIT)
            sensor.next_probe = decision.step + sensor.wait
            if probe is not None and name == names[probe]:
                self._next_probe = decision.step + _PROBE_SPACING

    def end_step(self, epoch: Epoch, in_view: Bools | None = None) -> None:
        """Note what a step's paid slots brought. Nothing is expected of a sensor that had no target in view."""
        for slot in self.arrivals.end(epoch, in_view):
            if sensor := self.sensors.get(slot.name):
                self._judge(slot, sensor)
        if not self._silent_after:
            self._take_back(self._silent)

    def hear_gate(self, report: GateReport) -> list[Correction]:
        """Learn from what a gate has seen of its driver, and return where the ledger differs from what it spent."""
        stamps = [stamp for stamp in report.stamps if abs(stamp - self._stamp) < _OLDEST_STAMP]
        for name in self._gates.sensors(report):
            if timing := self.arrivals.sensors.get(name):
                timing.warm_up.switched |= report.switches
                if stamps:
                    timing.tell_stamps(stamps)
        return list(self._gates.settle(report))

    def heard(self, name: str) -> None:
        """Note a usable reading, whether or not its sensor was on."""
        if sensor := self.sensors.get(name):
            sensor.received, sensor.heard_at, sensor.misses = sensor.received + 1, self.arrivals.ended, 0
            if sensor.wait:
                self._take_back(self._silent if self._none_answers else {name})

    def overheard(self, names: Iterable[str], time: float) -> None:
        """Note a usable reading of each of some sensors that were off."""
        for name in names:
            self.heard(name)
            if timing := self.arrivals.sensors.get(name):
                timing.add_stamp(time, overheard=True)

    def saw_nothing(self, name: str, step: int) -> None:
        """Note a message with no target in it, which is all that can be asked of its slot."""
        self.heard(name)
        self.sensors[name].alive_in = step

    def came_late(self, name: str, seconds: float, *, in_time: bool) -> None:
        """Note the age of a reading whose step had ended, and whether that step was still kept."""
        if name in self.arrivals.sensors and (sensor := self.sensors.get(name)):
            self.arrivals.watch(name, sensor.fused).latency.add(self.step, seconds)
            if in_time and sensor.offsets.get(Fault.LATE, np.inf) <= 1.25 * seconds:  # the lag has stretched to it
                sensor.last_seen.pop(Fault.LATE, None)

    def count(self, name: str, fault: Fault, offset: float = 0.0) -> None:
        """Note a reading that was not used as it came, and for a clock's fault its offset in seconds."""
        if sensor := self.sensors.get(name):
            sensor.counts[fault] += 1
            if fault is not Fault.OUTLIER:
                sensor.last_seen[fault] = self.step
            else:  # in a fleet, chance alone gives one now and then
                sensor.outliers = (*sensor.outliers, self.step)[-_FEW_OUTLIERS:]
                if len(sensor.outliers) == _FEW_OUTLIERS:
                    sensor.last_seen[fault] = sensor.outliers[0]
            if not abs(offset - sensor.offsets.get(fault, np.inf)) <= 0.25 * offset:  # so that the message holds still
                sensor.offsets[fault] = offset

    def settle(self, fusion: Fusion) -> None:
        """Note what finally became of one step's readings."""
        fused = set(fusion.fused)
        for name, surprise in fusion.surprise.items():
            if name not in fused:
                self.count(name, Fault.OUTLIER)
            if sensor := self.sensors.get(name):
                sensor.fused += name in fused
                sensor.misfit.add(surprise)
                self.misfit.add(surprise)

    def outlook(self, names: tuple[str, ...], step: int) -> tuple[Bools, int | None]:
        """Return the sensors to plan around at a step, and the one to probe, if any."""
        if not self._silent or self._none_answers:
            return np.zeros(len(names), bool), None
        silent = np.array([name in self._silent for name in names])
        turns = [(self.sensors[names[j]].next_probe, j) for j in np.flatnonzero(silent).tolist()]
        due, j = min(turns, default=(step + 1, 0))
        return silent, j if max(due, self._next_probe) <= step else None

    def report(self, name: str) -> Report:
        """Return one sensor's state, and the likely cause of any fault."""
        sensor, timing = self.sensors.get(name) or SensorHealth(), self.arrivals.watched.get(name)
        silent = bool(sensor.wait) and not self._is_new(sensor)
        warnings = sensor.warnings(self.step - RECENT_STEPS, silent, timing.why_empty() if timing else None)
        values = {
            "state": "silent" if silent else "degraded" if warnings else "ok",
            "received": str(sensor.received),
            "fused": str(sensor.fused),
            "misfit": f"{sensor.misfit.mean:.6g}",
            **self.arrivals.figures(name),
        }
        for fault, count in sensor.counts.items():
            values[fault.value] = str(count)
        if warnings:
            return Report(Level.WARN, "; ".join(f"{name} {warning}" for warning in warnings), values)
        return Report(Level.OK, "ok" if sensor.received else "no reading yet", values)

    def _judge(self, slot: Paid, sensor: SensorHealth) -> None:
        """A slot that is empty counts towards silence by what was expected of it, unless the sensor was heard since."""
        epoch, timing = slot.epoch, self.arrivals.watch(slot.name, sensor.fused)
        hit, excused = slot.j in epoch.readings or sensor.alive_in >= epoch.step, sensor.wait or not sensor.received
        missed = timing.judge(epoch.step, epoch.stamp, slot.age, hit=hit, excused=bool(excused))
        if sensor.heard_at < slot.ended:
            sensor.misses += missed
            if 0 < self._silent_after <= sensor.misses + 0.1 and not sensor.wait:
                sensor.wait, sensor.next_probe = _FIRST_PROBE, self.step + _FIRST_PROBE
                self._silent.add(slot.name)

    def _is_awaited(self, slot: Paid) -> bool:
        timing = self.arrivals.sensors.get(slot.name)
        late = timing is not None and timing.latency.seconds > 0 and slot.age >= timing.warm_up.steps
        return late and slot.j not in slot.epoch.readings and slot.name not in self._silent

    def _is_new(self, sensor: SensorHealth) -> bool:
        return not sensor.received and self._running - sensor.joined < _DISCOVERY

    def _take_back(self, names: set[str]) -> None:
        for name in names:
            if self.sensors[name].wait and (timing := self.arrivals.watched.get(name)):
                timing.excuse_outage()
            self.sensors[name].wait, self.sensors[name].misses = 0, 0.0
        self._silent = self._silent - names
        self._next_probe = 0  # others that fell silent with it may be back too
