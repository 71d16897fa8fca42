import json
import math

import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.robots.gate import GRACE, Gate, Mode
from sensor_scheduler.robots.schedule import Schedule, parse_schedule

PERIOD = 0.1


def schedule(step, pattern, origin=1000.0):
    """A schedule in which `lidar` is on where the pattern has a 1."""
    active = tuple(frozenset({"lidar", "imu"} if bit == "1" else {"imu"}) for bit in pattern)
    return Schedule(step, origin + step * PERIOD, PERIOD, active)


def states(gate, start, steps):
    """The gate's state in the middle of each step."""
    return "".join(str(int(gate.is_on(start + (k + 0.5) * PERIOD))) for k in range(steps))


@pytest.mark.parametrize("default_on", [False, True])
def test_gate_is_on_its_default_until_the_first_schedule(default_on):
    gate = Gate("lidar", default_on=default_on)
    assert (gate.is_on(5.0), gate.mode(5.0), gate.next_change(5.0)) == (default_on, Mode.WAITING, math.inf)


@pytest.mark.parametrize(("default_on", "expected"), [(False, "1011000"), (True, "1011111")])
def test_silence_plays_the_rest_of_the_schedule_and_then_the_default(default_on, expected):
    gate = Gate("lidar", default_on=default_on)
    gate.hear(schedule(0, "1011"), 7.0)
    assert states(gate, 7.0, 7) == expected
    assert [gate.mode(7.0 + t) for t in (0.05, 0.15, 0.45)] == [Mode.FOLLOWING, Mode.COASTING, Mode.DEFAULT]


def test_old_plan_does_not_flicker_on_while_the_next_schedule_is_on_its_way():
    gate = Gate("lidar")
    gate.hear(schedule(0, "01"), 7.0)
    assert not gate.is_on(7.11)
    gate.hear(schedule(1, "00"), 7.115)
    assert not gate.is_on(7.15)


def test_next_change_is_when_the_gate_moves_on_by_itself():
    gate = Gate("lidar")
    gate.hear(schedule(0, "01"), 7.0)
    change = gate.next_change(7.0)
    assert change == pytest.approx(7.0 + (1 + GRACE) * PERIOD)
    assert (gate.is_on(change - 1e-6), gate.is_on(change + 1e-6)) == (False, True)
    assert gate.next_change(8.0) == math.inf


def test_schedule_that_was_sent_again_is_played_from_its_own_start():
    gate = Gate("lidar")
    gate.hear(schedule(0, "0000"), 7.0)
    gate.hear(schedule(1, "1101"), 7.33)  # due at 7.1
    assert states(gate, 7.3, 3) == "010"


@pytest.mark.parametrize("jump", [-60.0, 5 * 365 * 86400.0])
def test_step_of_the_schedulers_clock_does_not_expire_or_freeze_the_plan(jump):
    gate = Gate("lidar")
    gate.hear(schedule(0, "000"), 7.0)
    gate.hear(schedule(1, "101", origin=1000.0 + jump), 7.1)
    assert states(gate, 7.1, 4) == "1010"


def test_restarted_scheduler_is_followed_at_once():
    gate = Gate("lidar")
    gate.hear(schedule(500, "000"), 7.0)
    gate.hear(schedule(0, "110", origin=20.0), 9.0)
    assert states(gate, 9.0, 3) == "110"


def test_clocks_that_drift_apart_never_expire_a_fresh_schedule():
    gate = Gate("lidar")
    for step in range(5000):
        now = step * PERIOD * 1.001
        gate.hear(schedule(step, "1"), now)
        assert gate.mode(now + 0.9 * PERIOD) is Mode.FOLLOWING


def test_on_a_shared_clock_a_schedule_runs_from_its_stamp_however_late_it_is_heard():
    gate = Gate("lidar", shared_clock=True)
    gate.hear(schedule(0, "1101"), 1000.2)
    assert states(gate, 1000.2, 3) == "010"


def test_simulation_reset_does_not_hold_the_old_mask_until_time_catches_up():
    gate = Gate("lidar", shared_clock=True)
    gate.hear(schedule(0, "1"), 1000.0)
    assert gate.is_on(999.99)
    assert not gate.is_on(3.0)


@pytest.mark.parametrize("default_on", [False, True])
@pytest.mark.parametrize("missed", [2, 9])
def test_ledger_charges_missed_ticks_exactly_what_the_gates_spent(default_on, missed):
    sensors = [{"name": name, "C": 1, "V": 1, "energy": 10**j} for j, name in enumerate("abc")]
    model = parse_model({"A": 1, "W": 1, "P0": 1, "sensors": sensors})
    gates = [Gate(name, default_on=default_on) for name in model.names]
    with Loop(Settings(period=PERIOD, horizon=4, policy="round_robin", default_on=default_on)) as loop:
        loop.documents.set_model(model)
        loop.documents.set_budget(parse_budget([{"per_step": 1}, {"battery": 10_000, "steps": 20}]))
        last = parse_schedule(loop.begin_step(1000.0).schedule_json())
        loop.end_step()
        loop.skip(missed)
        loop.begin_step(1000.0 + (missed + 1) * PERIOD)
        record = loop.end_step()
    for gate in gates:
        gate.hear(last, 7.0)
    spent = [states(gate, 7.0, missed + 1).count("1") for gate in gates] @ model.energy
    assert list(record.energy_left.values()) == [pytest.approx(10_000 - spent - record.spent)]


def test_schedule_has_all_that_the_first_released_gates_read():
    with Loop(Settings(period=0.5, horizon=2, policy="round_robin")) as loop:
        loop.documents.set_model(parse_model({"A": 1, "W": 1, "P0": 1, "sensors": [{"name": "a", "C": 1, "V": 1}]}))
        loop.documents.set_budget(parse_budget([]))
        sent = json.loads(loop.begin_step(10.5).schedule_json())
    released = '{"step": 0, "stamp": 10.5, "period": 0.5, "active": [["a"], ["a"]]}'
    assert json.loads(released).items() <= sent.items()
    assert parse_schedule(released) == Schedule(0, 10.5, 0.5, (frozenset("a"),) * 2)


@pytest.mark.parametrize(("default_on", "unplanned"), [(False, 0), (True, 3 + 6)])
def test_gate_counts_the_steps_that_it_waited_followed_coasted_and_was_on_its_default(default_on, unplanned):
    gate = Gate("lidar", default_on=default_on, now=6.65)
    gate.hear(schedule(5, "110"), 7.0)
    gate.hear(schedule(6, "011"), 7.1)
    gate.hear(schedule(15, "111"), 8.0)
    report = gate.report()
    assert (report.since, report.step, report.planned, report.unplanned) == (2, 15, {"lidar": 3}, unplanned)
    gate.hear(schedule(0, "1", origin=20.0), 9.0)
    assert gate.report().gate != report.gate and not gate.report().planned


def test_schedule_from_a_newer_release_is_read():
    text = '{"step": 4, "stamp": 10.5, "period": 0.1, "active": [["007", "on"], []], "later": 1}'
    assert parse_schedule(text) == Schedule(4, 10.5, 0.1, (frozenset({"007", "on"}), frozenset()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"period": 0}, "schedule.period must be above 0"),
        ({"stamp": math.nan}, "schedule.stamp must be finite"),
        ({"step": -1}, "schedule.step must be at least 0"),
        ({"active": []}, "a list of names for each step"),
        ({"active": ["lidar"]}, "a list of names for each step"),
        ({"active": [[{}]]}, "a list of names for each step"),
    ],
)
def test_bad_schedule_is_refused_with_its_key(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_schedule(json.dumps({"step": 0, "stamp": 1, "period": 1, "active": [[]]} | change))


@pytest.mark.parametrize("text", ["", "[1]", "{", '{"step": 0}'])
def test_text_that_is_no_schedule_is_refused(text):
    with pytest.raises(InputError, match="schedule"):
        parse_schedule(text)
