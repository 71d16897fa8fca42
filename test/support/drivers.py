"""Slow, late and lossy drivers, their gates and the loop, wired together without ROS."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.online.sensors.gate_report import parse_gate_report
from sensor_scheduler.robots.forwarding import Forwarder, Message
from sensor_scheduler.robots.gate import Gate
from sensor_scheduler.robots.reporter import Reporter
from sensor_scheduler.robots.schedule import parse_schedule

START = 1.7e9


@dataclass
class Driver:
    """Times are in seconds. With a `warm_up` it runs only while it is switched on."""

    period: float = 0.05
    phase: float = 0.013
    jitter: float = 0.001
    latency: float = 0.002
    loss: float = 0.0
    warm_up: float | None = None
    stamped: bool = True
    gate: str | None = None  # "new"; or "released", which passes by arrival and never reports
    on_since: float = math.inf
    crossed: int = 0  # messages that were sent over the radio


class Bench:
    """Steps the loop as the node does: the next mask goes out before the last step's record."""

    def __init__(self, loop, drivers, *, seed=0, default_on=False):
        self.loop, self.drivers, self.period = loop, drivers, loop.documents.settings.period
        self.records, self.reports, self.now, self.cut_off = [], [], START, set()
        self._rng, self._events, self._order, self._step = np.random.default_rng(seed), [], itertools.count(), 0
        self.gates = {name: Gate(name, default_on=default_on, now=START) for name in drivers}
        self._forwarders = {name: Forwarder(gate, self._send) for name, gate in self.gates.items()}
        self._reporters = {name: Reporter(gate, self._forwarders[name]) for name, gate in self.gates.items()}
        for name, driver in drivers.items():
            self._at(START + driver.phase, self._sample, name, START + driver.phase)

    def run(self, steps):
        """Return the records that come out of some more steps."""
        first = len(self.records)
        for step in range(self._step, self._step + steps):
            tick = START + step * self.period
            self.deliver(tick)
            schedule = parse_schedule(self.loop.begin_step(tick).schedule_json())
            for name in self.drivers:
                self._at(tick + 0.001, self._hear, name, schedule)
            if self.loop.open_steps > 1:
                self.records.append(self.loop.end_step())
        self._step += steps
        return self.records[first:]

    def deliver(self, until):
        """Let the drivers and the gates run up to a time."""
        while self._events and self._events[0][0] < until:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def _at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def _hear(self, name, schedule):
        driver, gate, forwarder = self.drivers[name], self.gates[name], self._forwarders[name]
        if name not in self.cut_off:
            gate.hear(schedule, self.now)
        forwarder.update(self.now)
        self._reporters[name].note(gate.mode(self.now))
        on = gate.is_on(self.now) or forwarder.awaits_reading
        driver.on_since = min(driver.on_since, self.now) if on else math.inf
        if driver.gate == "new" and name not in self.cut_off:
            stops = driver.warm_up is not None
            if report := self._reporters[name].due(self.now, stops_driver=stops, tell_stamps=True):
                self.reports.append(report)
                self.loop.add_gate_report(parse_gate_report(report.to_json()))

    def _sample(self, name, due):
        driver = self.drivers[name]
        if driver.warm_up is None or self.now >= driver.on_since + driver.warm_up:
            self._at(self.now + driver.latency, self._publish, name, self.now if driver.stamped else None)
        due += driver.period
        self._at(max(due + driver.jitter * self._rng.normal(), self.now), self._sample, name, due)

    def _publish(self, name, stamp):
        driver = self.drivers[name]
        if driver.warm_up is not None and driver.on_since == math.inf:  # it was stopped with the reading inside it
            return
        if driver.gate == "new":
            self._forwarders[name].offer(Message((name, stamp), stamp), self.now)
        elif driver.gate is None or self.gates[name].is_on(self.now):
            self._send((name, stamp))

    def _send(self, reading):
        name, stamp = reading
        self.drivers[name].crossed += 1
        if name not in self.cut_off and self._rng.random() >= self.drivers[name].loss:
            self.loop.add_reading(name, 0.0, stamp, now=self.now)


def paid_and_fused(bench, name, steps):
    """Run on, and count a sensor's paid slots and the readings of them that were fused, late ones too."""
    records = bench.run(steps)
    paid = sum(name in record.active for record in records)
    i = records[0].model.states.index(f"x_{name}")
    growth = records[0].model.W[0, i, i]
    return paid, sum(b.variance[i] < a.variance[i] + 0.999 * growth for a, b in itertools.pairwise(records))
