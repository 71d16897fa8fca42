"""A scheduler and three gates, each on a host of its own, on a radio that loses packets and drops out."""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sensor_scheduler.online.sensors.gate_report import parse_gate_report
from sensor_scheduler.online.storage.step_log import read_log
from support.hosts import Hosts, NoHostsError

ROBOTS = ("ant", "bee", "cat")
PERIOD, CHARGE = 0.1, 100_000


@pytest.fixture
def hosts():
    try:
        with Hosts(["base", *ROBOTS]) as made:
            yield made
    except NoHostsError as reason:
        pytest.skip(str(reason))


class Team:
    """Each robot's thermometer is the only one to see its own state, and one may be on in a step."""

    def __init__(self, hosts, ros):
        source = {"type": "sensor_msgs/msg/Temperature", "fields": ["temperature"]}
        sensors = [
            {"name": name, "C": row, "V": 0.1, "topic": f"{name}/temperature", **source}
            for name, row in zip(ROBOTS, np.eye(3).tolist(), strict=True)
        ]
        model = {"dt": PERIOD, "A": 0.95, "W": [0.1, 0.15, 0.2], "P0": 1, "sensors": sensors}
        scenario, self._log, self._ros = ros.folder / "team.json", ros.folder / "steps.jsonl", ros
        budget = [{"per_step": 1}, {"battery": CHARGE, "steps": 10_000, "each": True}]
        scenario.write_text(json.dumps({"horizon": 4, "budget": budget, "model": model}))

        def start(host, program, *args):
            return ros.run(hosts.command(host, [sys.executable, *program, "--ros-args", *args]))

        files = ["-p", f"scenario_file:={scenario}", "-p", f"log_file:={self._log}", "-p", "gates_default_on:=true"]
        self.scheduler = start("base", ["-m", "sensor_scheduler.ros.scheduler_node"], *files)
        robot = [Path(__file__).parents[1] / "support" / "robot.py"]
        gate = ["-p", "input_topic:=raw", "-p", "output_topic:=temperature", "-p", "service:=power"]
        gate += ["-p", "default_on:=true", "-r", "schedule:=/schedule"]
        self.robots = {
            name: start(name, robot, *gate, "-r", f"__ns:=/{name}", "-p", f"sensor:={name}") for name in ROBOTS
        }

    def records(self):
        return read_log(self._log) if self._log.exists() and "\n" in self._log.read_text() else []

    def switches(self, name):
        return [(float(at), on == "1") for at, on in re.findall(r"switched (\S+) (\d)\n", self.robots[name].output)]

    def steps_on(self, name, records):
        """For how many of some records' steps the driver itself was on."""
        start, end = records[0].stamp, records[-1].stamp + PERIOD
        times, states = zip(*self.switches(name), strict=True)
        return np.diff(np.clip([*times, end], start, end)) @ states / PERIOD

    def ledger_agrees(self, name, after):
        """Whether the ledger has come to hold just what the gate counted, in a report from after some step."""
        records = {record.step: record for record in self.records()}
        for report in map(parse_gate_report, re.findall(r"reported (.*)\n", self.robots[name].output)):
            later = [records.get(step) for step in range(report.step, report.step + 4)]
            if report.sensors == (name,) and report.step > after and all(later):
                before = spent(name, records[report.since - 1]) if report.since - 1 in records else 0
                counted = report.planned.get(name, 0) + report.unplanned
                if spent(name, later[-1]) == before + counted + sum(name in record.active for record in later):
                    return True
        return False

    def obeyed(self, name, record):
        """Whether the driver was in its mask's state late in the step."""
        before = [on for at, on in self.switches(name) if at < record.stamp + 0.9 * PERIOD]
        return any(before[-1:]) == (name in record.active)

    def wait_for_steps(self, count, condition, what):
        """Wait until the latest `count` steps, all from now on, meet a condition."""
        start = len(self.records())

        def met():
            time.sleep(PERIOD)
            latest = self.records()[start:][-count:]
            return len(latest) == count and condition(latest)

        self._ros.wait_until(met, what)


def spent(name, record):
    return CHARGE - next(left for label, left in record.energy_left.items() if name in label)


def fused(records):
    return {name for record in records for name in record.fused}


def test_team_keeps_its_budget_and_a_true_ledger_through_packet_loss_a_partition_and_its_healing(hosts, ros):
    team = Team(hosts, ros)

    def working(records):
        obeyed = [team.obeyed(name, record) for name in ROBOTS for record in records]
        return (
            fused(records) == set(ROBOTS) and np.mean(obeyed) >= 0.8 and np.mean([len(r.fused) for r in records]) > 0.6
        )

    team.wait_for_steps(10, working, "the team to come up")
    for name in ROBOTS:
        hosts.lose(name, 20)
    team.wait_for_steps(25, working, "the team to work through 20% loss")

    cut = len(team.records())
    hosts.lose("cat", 100)
    team.wait_for_steps(
        15,
        lambda records: fused(records) == {"ant", "bee"} and sum("cat" in r.active for r in records) <= 2,
        "the lost robot's slots to go to the others",
    )
    assert "its last schedule has run out, so cat is on" in team.robots["cat"].output
    assert team.switches("cat")[-1][1]

    healed = team.records()[-1].step
    hosts.lose("cat", 20)
    team.wait_for_steps(15, working, "the lost robot to be taken back")
    team.wait_for_steps(1, lambda _: team.ledger_agrees("cat", healed), "the ledger to hold what the gate spent")
    since = team.records()[cut:]
    charged, masks = spent("cat", since[-1]) - spent("cat", since[0]), sum("cat" in r.active for r in since)
    assert charged > masks + 10
    assert charged == pytest.approx(team.steps_on("cat", since), rel=0.15, abs=3)  # switching takes part of a step
    assert max(len(record.active) for record in team.records()) == 1
    assert all(set(record.fused) <= set(record.active) for record in team.records())
    assert [process.stop() for process in (team.scheduler, *team.robots.values())] == [0] * 4
