import json
from dataclasses import replace

import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.sensors.gate_report import GateReport, parse_gate_report
from support.drivers import START, Bench, Driver
from support.missions import run, start, walks

CHARGE = 100_000
# As first released. Every later scheduler must read it.
WIRE = (
    '{"gate":"3fa2","sensors":["rover/uwb/*"],"since":4,"step":90,"planned":{"rover/uwb/mast":7},"unplanned":30,'
    '"stamps":[10.5,11.5],"switches":false}'
)


def mission(**settings):
    budget = [{"per_step": 1}, {"battery": CHARGE, "steps": 100}]
    return start(walks("ab", [1, 10]), budget, period=0.1, policy="round_robin", **settings)


def spent(record):
    return CHARGE - sum(record.energy_left.values())


def correction(reports):
    """What some reports add to the ledger, after ten steps of which a had five."""
    loop = mission()
    run(loop, 11)
    for report in reports:
        loop.add_gate_report(report)
    return spent(run(loop, 1, first=11)[0]) - 66


@pytest.mark.parametrize(("default_on", "outage"), [(False, 30), (True, 30), (True, 270)])
def test_ledger_is_what_the_gates_spent_once_they_are_heard_again(default_on, outage):
    team = Bench(
        mission(default_on=default_on), {name: Driver(1e6, gate="new") for name in "ab"}, default_on=default_on
    )
    truth, steps = 0, [(20, set()), (outage, {"b"}), (15, set())]
    for count, team.cut_off in steps:
        for _ in range(count):
            last, before = team.run(1), truth
            middle = START + (len(team.records) + 0.5) * 0.1
            team.deliver(middle)
            truth += team.gates["a"].is_on(middle) + 10 * team.gates["b"].is_on(middle)
    assert spent(last[0]) == pytest.approx(before)


def test_gates_report_seldom_while_all_is_well():
    team = Bench(mission(), {name: Driver(gate="new") for name in "ab"})
    team.run(130)
    assert len(team.reports) <= 2 * (3 + 1)


def test_reports_that_are_repeated_reordered_or_lost_count_once():
    early, late = (GateReport("g", ("a",), 0, step, {"a": 2}, step - 4) for step in (8, 10))
    assert correction([late]) == correction([early, late, late, early]) == pytest.approx(3)


def test_restarted_gate_does_not_settle_the_same_steps_again():
    first, second = GateReport("g", ("a",), 0, 8, {}, 8), GateReport("h", ("a",), 2, 10, {}, 8)
    assert correction([first, second]) == pytest.approx(4)
    assert correction([first, replace(second, since=8, unplanned=2)]) == pytest.approx(5)


@pytest.mark.parametrize("change", [{"step": 500}, {"unplanned": 10**9}, {"sensors": ("nobody",)}])
def test_report_that_cannot_be_true_changes_nothing(change):
    assert correction([replace(GateReport("g", ("a",), 0, 10, {}, 10), **change)]) == pytest.approx(0)


def test_released_report_is_read_with_any_keys_added_and_written_the_same():
    report = GateReport("3fa2", ("rover/uwb/*",), 4, 90, {"rover/uwb/mast": 7}, 30, (10.5, 11.5))
    assert parse_gate_report(WIRE) == parse_gate_report(json.dumps(json.loads(WIRE) | {"later": 1})) == report
    assert json.loads(WIRE).items() <= json.loads(report.to_json()).items()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"step": 3}, "step must be at least 4"),
        ({"planned": [1]}, "planned must be a count for each sensor"),
        ({"planned": {"a": -1}}, "planned.a must be at least 0"),
        ({"stamps": ["soon"]}, "stamps must be a number"),
        ({"sensors": 3.5}, "sensors"),
    ],
)
def test_bad_report_is_refused_with_its_key(change, cause):
    with pytest.raises(InputError, match=cause):
        parse_gate_report(json.dumps(json.loads(WIRE) | change))


@pytest.mark.parametrize("text", ["", "[1]", "{", '{"step": 0}'])
def test_text_that_is_no_report_is_refused(text):
    with pytest.raises(InputError, match="gate report"):
        parse_gate_report(text)
