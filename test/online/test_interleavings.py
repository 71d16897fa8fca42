"""Drive the loop with whatever may happen, in any order."""

import contextlib
import math
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.planning import horizon
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.sensors.gate_report import GateReport
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import parse_objective
from sensor_scheduler.solvers.dispatch import run

NAMES = ["a/0", "a/1", "b/0", "b/1", "c"]
EVENTS = {"tick": 30, "reading": 25, "array": 6, "model": 3, "budget": 4, "setting": 4, "control": 2, "charge": 2}
EVENTS |= {"skip": 2, "jump": 1, "reset": 0.3, "restart": 0.7, "break_solver": 2, "status": 2, "wait": 10}
EVENTS |= {"gate_report": 3}
TIMINGS = [{}, {}, {"rate": 3}, {"rate": 0.5, "latency": 0.3}, {"warm_up": 0.2}, {"arrival": 0.4}, {"latency": 2}]


class Mission:
    """The world outside the loop. It keeps its own account of what the masks spent."""

    def __init__(self, seed):
        self.rng, self.failing, self.now = np.random.default_rng(seed), set(), 1000.0
        self.loop = Loop(Settings(period=0.1, time_limit=0.002), background=bool(seed % 2))
        self.batteries = {}  # what each has spent
        # Each driver's period, latency and losses, which the model's hints may well get wrong.
        self.drivers = {name: (self.pick(0.03, 0.25, 1), self.pick(0, 0.15, 0.8), self.pick(0, 0.5)) for name in NAMES}
        self.model(), self.budget(), self.reset()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def numbers(self, size):
        return self.rng.normal(size=size) * self.pick(1, 1, 1, 1e3, 1e90, np.nan, np.inf)

    def tick(self):
        self.drive(self.now, self.now + self.loop.documents.settings.period)
        self.now += self.loop.documents.settings.period
        decision = self.loop.begin_step(self.now)
        assert decision.step == self.step or (self.step is None and decision.step >= len(self.spent))
        assert decision.plan.shape == (self.loop.documents.settings.horizon, decision.model.m)
        self.spent += [{}] * (decision.step - len(self.spent))
        self.spent.append({s.name: s.energy for s in decision.model.sensors if s.name in decision.active})
        self.check_limits(decision)
        self.step, self.last = decision.step + 1, decision
        self.begun.append(decision)
        self.loop.plan_ahead()
        while self.loop.open_steps > self.pick(0, 1, 1):
            record, begun = self.loop.end_step(), self.begun.pop(0)
            assert (record.step, record.active) == (begun.step, begun.active) and set(record.fused) <= set(
                record.active
            )
            P = record.covariance.dense()
            assert np.isfinite(P).all() and np.isfinite(record.estimate).all() and (P == P.T).all()
            assert np.linalg.eigvalsh(P)[0] >= -1e-12 * np.trace(P)
            assert StepRecord.from_json(record.to_json()).step == record.step

    def drive(self, start, end):
        """Deliver what the drivers send in some time."""
        for sensor in self.loop.documents.model.sensors:
            period, latency, loss = self.drivers[sensor.name]
            for i in range(math.ceil((start - latency) / period), math.ceil((end - latency) / period)):
                if self.rng.random() >= loss:
                    self.loop.add_reading(sensor.name, np.zeros(sensor.size), i * period, now=i * period + latency)

    def gate_report(self):
        """A gate that was on throughout, so that it can only add to what the masks spent."""
        if self.last:
            name, step = self.pick(*NAMES), max(self.last.step - self.pick(0, 0, 3, -5), 0)
            stamps = self.pick((), self.now - 0.35 * np.arange(8), self.rng.normal(size=5) * 1e90)
            report = GateReport(self.pick("g", "h"), (name,), 0, step, {}, step, tuple(stamps), self.pick(False, True))
            self.loop.add_gate_report(report)

    def check_limits(self, decision):
        for rule in self.rules:
            for name in decision.active:  # the gates may have run up a debt, but no mask may add to one
                group = name if rule.get("each") else rule.get("sensors", "*")
                if not fnmatchcase(name, rule.get("sensors", "*")):
                    continue
                count = sum(fnmatchcase(other, group) for other in decision.active)
                assert count <= min(rule.get("per_step", 9), rule.get("select", 9)) and rule.get("active", True)
                since = -rule["window"] if "window" in rule else self.batteries.get(str(rule), -1)
                spent = sum(e for step in self.spent[since:] for other, e in step.items() if fnmatchcase(other, group))
                assert spent <= rule.get("energy", np.inf if "topic" in rule else rule.get("battery", np.inf)) + 1e-9
            if "H" in rule and len(rule["H"][0]) == decision.plan.size and rule["b"][0] >= 0:
                assert np.dot(rule["H"][0], decision.plan.ravel()) <= rule["b"][0]

    def reading(self):
        stamp = self.pick(None, 0, self.now + self.rng.uniform(-0.7, 0.3), self.now + 3, np.nan)
        V = self.pick(None, None, self.numbers(1) ** 2)
        self.loop.add_reading(
            self.pick(*NAMES), self.numbers(self.pick(1, 1, 2)), stamp, V, now=self.pick(None, self.now)
        )

    def array(self):
        self.loop.add_measurements(self.numbers(self.pick(len(self.loop.documents.model.owner), 3)))

    def model(self):
        n, steps = self.pick(1, 2, 3), self.pick(1, 1, 3)
        sensors = [
            {"name": name, "C": self.rng.normal(size=(steps, self.pick(1, 1, 2), n)), "V": self.pick(1, 1e-8)}
            | {"energy": self.pick(0.5, 1, 2), **self.pick(*TIMINGS)}
            for name in self.rng.permutation(NAMES)[: self.pick(2, 3, 5)]
        ]
        document = {"A": self.rng.normal(size=(n, n)) * self.pick(0.3, 1, 30), "sensors": sensors}
        document |= {"W": self.pick(0, 1), "P0": self.pick(0, 1, 1e8), "B": self.pick(None, np.ones((n, 1)))}
        document |= {
            "states": self.pick(None, self.rng.permutation(list("wxyz"))[:n]),
            "stamp": self.pick(None, self.now),
        }
        self.loop.documents.set_model(parse_model(document))
        self.loop.plan_ahead()

    def budget(self):
        def rule():
            kind = self.pick(
                {"per_step": self.pick(0, 1, 2)},
                {"select": self.pick(1, 2)},
                {"energy": self.pick(1, 2.5, 6), "window": self.pick(1, 2, 7)},
                {"battery": self.pick(3, 20), "steps": self.pick(5, 30)} | self.pick({}, {"topic": "battery"}),
                {"active": self.pick(True, False)},
                {"min_on": self.pick(2, 5)},
                {"max_off": self.pick(0, 2, 6)},
            )
            return kind | {"sensors": self.pick("*", "*", "a/*", "b/*", "c"), "each": self.pick(False, False, True)}

        rules = [rule() for _ in range(self.pick(1, 2, 3))] + self.pick([], getattr(self, "rules", [])[:1])
        if self.rng.random() < 0.2:
            size = self.loop.documents.model.m * self.loop.documents.settings.horizon
            rules.append({"H": [self.rng.integers(-1, 3, size).tolist()], "b": [self.pick(-1, 0, 2)]})
        self.loop.documents.set_budget(parse_budget(rules))
        self.rules, now = rules, len(getattr(self, "spent", []))
        self.batteries = {str(rule): self.batteries.get(str(rule), now) for rule in rules if "battery" in rule}
        self.loop.status()  # which puts it in force, as the node's plan_ahead does

    def setting(self):
        change = self.pick(
            {"horizon": self.pick(-1, 1, 2, 3)},
            {"period": self.pick(0.05, 0.1)},
            {"policy": self.pick("optimal", "greedy", "round_robin", "random")},
            {"objective": parse_objective(self.pick("total", "final", {"type": "lqg", "Q": 1, "R": 1}))},
            {"gate": self.pick(0, 3), "lag": self.pick(0, 0.5), "silent_after": self.pick(0, 1, 3)},
            {"default_on": self.pick(False, True), "terminal_weight": self.pick(False, True)},
        )
        with contextlib.suppress(InputError):
            self.loop.documents.configure(replace(self.loop.documents.settings, **change))

    def control(self):
        self.loop.set_control(self.numbers(self.pick(1, 2)))

    def charge(self):
        self.loop.set_battery("battery", self.pick(0, 0.3, 1, np.nan))

    def skip(self):
        if self.last:
            self.loop.skip(missed := self.pick(1, 2, 40))
            self.step, self.now = self.step + missed, self.now + missed * self.loop.documents.settings.period

    def jump(self):
        self.now += self.pick(-60, 1000)

    def reset(self):
        self.loop.reset()
        self.step, self.last, self.spent, self.begun = 0, None, [], []
        self.batteries = dict.fromkeys(self.batteries, 0)

    def restart(self):
        if snapshot := self.loop.snapshot():
            self.loop.restore(snapshot)
            self.step, self.last, self.begun, self.now = None, None, [], self.now + self.pick(0, 1)

    def break_solver(self):
        self.failing = self.pick(set(), set(), {"native"}, {"native", "greedy"})

    def status(self):
        status = self.loop.status()
        assert tuple(status.sensors) == self.loop.documents.model.names
        assert "planning failed" not in status.solver.message

    def wait(self):
        assert self.loop.wait_for_plan(60)


@pytest.mark.parametrize("seed", [*range(10), 76, 110])
def test_any_interleaving_gives_one_legal_mask_a_step_and_a_sound_covariance(seed, monkeypatch):
    mission = Mission(seed)

    def unreliable_solve(problem, solver, *arguments, **options):
        assert np.isfinite(problem.model.P0).all() and np.isfinite(problem.weights).all()
        if solver in mission.failing:
            raise RuntimeError("out of order")
        return run(problem, solver, *arguments, **options)

    monkeypatch.setattr(horizon, "run", unreliable_solve)
    weights = np.array(list(EVENTS.values()))
    with mission.loop:
        for event in mission.rng.choice(list(EVENTS), 250, p=weights / weights.sum()):
            getattr(mission, event)()
