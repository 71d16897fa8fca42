"""A real scheduler_node, and all that a user's node would hear from it."""

import json
from itertools import count

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray, String

from benchmarks.systems import diffusing_field

PERIOD = 0.1
START = 100.0  # of simulated time

_numbers = count()


def walkers(names="abc", sources=None):
    """Return a model of one random walk per sensor. The first is by far the most worth reading."""
    sensors = [
        {"name": name, "C": [[float(i == j) for i in range(len(names))]], "V": 0.5, **(sources or {}).get(name, {})}
        for j, name in enumerate(names)
    ]
    return {"dt": PERIOD, "A": 1, "W": [1.0] + [0.1] * (len(names) - 1), "P0": 1, "sensors": sensors}


def hard_model():
    """Return a model of 40 sensors on which a solve of six steps uses up any time limit."""
    return diffusing_field(0, side=5, m=40, horizon=6, per_step=6)["model"] | {"dt": PERIOD}


def stamped(message, seconds):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
    return message


class Team:
    """On simulated time unless told otherwise: then nothing happens between calls of `step`, however slow the machine.

    Make publishers and listeners before the team, so that the node knows them all by its first step.
    """

    def __init__(self, ros, model=None, budget=None, *, namespace="", executable="scheduler_node", **parameters):
        self.ros, self.namespace, self.name = ros, namespace, f"{namespace}/sensor_scheduler"
        self.schedules = ros.listen(String, f"{namespace}/schedule", convert=lambda message: json.loads(message.data))
        self.records = ros.listen(String, f"{namespace}/step_record", convert=lambda message: json.loads(message.data))
        self._diagnostics = ros.listen(DiagnosticArray, "/diagnostics")
        self._measurements = ros.publisher(Float64MultiArray, f"{namespace}/measurements")
        self._executable, self._now = executable, START - PERIOD
        self.parameters = {"use_sim_time": True, "silent_after": 0, **parameters}
        if model:
            path = self.parameters["scenario_file"] = ros.folder / f"scenario_{next(_numbers)}.json"
            scenario = {"model": model, "budget": budget or {"per_step": 1}}
            path.write_text(json.dumps(scenario, default=lambda array: array.tolist()))
        self.start()

    def start(self):
        self.process = self.ros.start(self._executable, self.parameters, namespace=self.namespace)
        self.ros.wait_until(lambda: "Settings:" in self.process.output, "the node")
        if self.parameters["use_sim_time"]:
            self.ros.discover(self.name)

    def step(self, steps=1, *, at=None):
        """Begin steps, a period apart unless `at` says when, and return the last one's schedule."""
        for _ in range(steps):
            self._now, heard = self._now + PERIOD if at is None else at, len(self.schedules)
            self.ros.wait_until(lambda n=heard: len(self.schedules) > n or self.ros.set_clock(self._now), "a step")
        return self.schedules[-1]

    @property
    def now(self):
        return self._now

    def finish(self):
        """End the current step, and return its record."""
        step, heard = self.schedules[-1]["step"], len(self.records)  # after a reset, step numbers repeat
        self.step()
        return self.ros.wait_until(lambda: next((r for r in self.records[heard:] if r["step"] == step), None))

    def step_until(self, condition, what="the condition"):
        """Begin steps until a schedule meets a condition, and return it."""
        return self.ros.wait_until(lambda: condition(schedule := self.step()) and schedule, what)

    def wait_for_steps(self, steps):
        """Wait for more steps on the wall clock."""
        goal = len(self.schedules) + steps
        self.ros.wait_until(lambda: len(self.schedules) >= goal, f"{steps} steps")

    def measure(self, *values):
        self._measurements.publish(Float64MultiArray(data=[float(value) for value in values]))

    def set(self, name, value):
        return self.ros.set_parameter(self.name, name, value)

    def status(self, part, saying=""):
        """Wait for diagnostics, from now on, in which a part's message has some words. Return its level and values."""
        since = len(self._diagnostics)

        def found():
            statuses = (status for array in self._diagnostics[since:] for status in array.status)
            return next((s for s in statuses if s.name == f"{self.name}: {part}" and saying in s.message), None)

        status = self.ros.wait_until(found, f"diagnostics of {part} saying {saying!r}")
        return {"level": status.level[0], "message": status.message} | {pair.key: pair.value for pair in status.values}

    def logs(self, words, times=1):
        """Wait until the node has logged some words that many times."""
        self.ros.wait_until(lambda: self.process.output.count(words) >= times, f"{words!r} in the log")
