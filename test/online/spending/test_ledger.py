from dataclasses import replace

import numpy as np
import pytest

from sensor_scheduler.online.spending.ledger import Ledger
from sensor_scheduler.online.status import Level
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from support.missions import masks, most_in_window, rivals, run, start, walks


def spending(records):
    return np.array([record.spent for record in records])


def quick(model, budget, **settings):
    return start(model, budget, **{"policy": "round_robin", "horizon": 2, **settings})


@pytest.mark.parametrize("policy", ["optimal", "greedy", "round_robin", "random"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_window_holds_across_solves_and_is_nearly_used_up(policy, horizon):
    spent = spending(run(start(walks("ab"), {"energy": 3, "window": 5}, policy=policy, horizon=horizon), 40))
    assert most_in_window(spent, 5) == 3
    assert spent.sum() >= 22


def test_long_window_is_spent_evenly_and_not_in_one_burst():
    spent = spending(run(quick(walks("abcd"), {"energy": 100, "window": 100}), 150))
    assert spent.tolist() == [1] * 150


def test_fractional_energies_fill_a_window_despite_rounding():
    spent = spending(run(quick(walks("abc", [0.1] * 3), {"energy": 0.3, "window": 3}, horizon=3), 60))
    assert spent.sum() == pytest.approx(6)


def test_new_window_counts_the_masks_from_before_it_arrived():
    loop = quick(walks("ab"), [])
    before = run(loop, 5)
    loop.documents.set_budget(parse_budget({"energy": 4, "window": 6}))
    after = spending(run(loop, 6, first=5))
    assert spending(before).tolist() == [2] * 5
    assert after[:4].tolist() == [0] * 4
    assert after[4:].sum() > 0


def test_sensor_keeps_its_spending_by_name_through_reordering_and_absence():
    loop = quick(walks("ab"), {"each": True, "energy": 2, "window": 12}, horizon=12)
    records = run(loop, 2)
    for names, first in (("cb", 2), ("bca", 4)):
        loop.documents.set_model(parse_model(walks(names)))
        records += run(loop, 2 if first == 2 else 12, first=first)
    on = masks(records, "abc")
    assert np.flatnonzero(on[:, 0]).tolist() == np.flatnonzero(on[:, 1]).tolist() == [0, 1, 12, 13]
    assert np.flatnonzero(on[:, 2]).tolist() == [2, 3, 14, 15]


def test_shared_window_still_counts_a_sensor_that_has_left():
    loop = quick(walks("a", [4]), {"energy": 4, "window": 4}, horizon=4)
    records = run(loop, 1)
    loop.documents.set_model(parse_model(walks("b")))
    assert spending(records + run(loop, 4, first=1)).tolist() == [4, 0, 0, 0, 1]


@pytest.mark.parametrize("policy", ["optimal", "round_robin"])
def test_battery_is_paced_to_last_and_is_used_up(policy):
    records = run(start(walks("ab"), {"battery": 30, "steps": 40}, policy=policy, horizon=2), 44)
    quarters = spending(records)[:40].reshape(4, 10).sum(1)
    assert quarters.min() >= 7 and quarters.sum() == spending(records).sum() == 30
    assert records[-1].energy_left == {"all sensors": 0}


def test_slowly_paced_battery_starts_at_once_and_still_lasts_to_its_last_step():
    spent = spending(run(quick(walks("a"), {"battery": 11, "steps": 110}), 110))
    assert np.flatnonzero(spent).tolist()[::10] == [0, 109]


def test_charge_that_went_unused_is_spread_over_the_rest_of_the_mission():
    battery = {"battery": 40, "steps": 40}
    loop = quick(walks("abcdef"), [battery, {"active": False}])
    run(loop, 20)
    loop.documents.set_budget(parse_budget(battery))
    spent = spending(run(loop, 20, first=20))
    assert spent.sum() == 40 and spent[-5:].sum() >= 7


def test_what_is_left_after_the_last_step_goes_at_the_same_pace():
    battery = {"battery": 20, "steps": 20}
    loop = quick(walks("abcdef"), [battery, {"active": False}])
    run(loop, 20)
    loop.documents.set_budget(parse_budget(battery))
    spent = spending(run(loop, 25, first=20))
    assert spent[1:15].tolist() == [1] * 14 and spent.sum() == 20


def test_repeating_a_battery_does_not_refill_it_but_a_new_id_does():
    battery = {"battery": 4, "steps": 4}
    loop = quick(walks("ab"), battery)
    run(loop, 4)
    loop.documents.set_budget(parse_budget([{"per_step": 2}, battery]))
    loop.documents.configure(replace(loop.documents.settings, horizon=3))
    assert spending(run(loop, 4, first=4)).sum() == 0
    assert "battery of all sensors is empty" in loop.status().budget.message
    loop.documents.set_budget(parse_budget(battery | {"id": "fresh"}))
    assert spending(run(loop, 4, first=8)).sum() == 4


def test_robot_that_rejoins_finds_its_battery_as_it_left_it():
    loop = quick(walks("ab"), {"each": True, "battery": 10, "steps": 10})
    run(loop, 3)
    loop.documents.set_model(parse_model(walks("b")))
    run(loop, 2, first=3)
    loop.documents.set_model(parse_model(walks("abc")))
    assert run(loop, 1, first=5)[0].energy_left == {"a": 6, "b": 4, "c": 9}


def test_battery_follows_its_reported_charge_down_and_up():
    loop = quick(walks("abcd"), {"battery": 200, "steps": 100, "topic": "rover/battery"})
    assert spending(run(loop, 20))[-5:].tolist() == [2] * 5
    loop.set_battery("rover/battery", 0.2)
    assert spending(run(loop, 20, first=20)).sum() == pytest.approx(10, abs=2)
    for topic, fraction in (("rover/battery", 0.0), ("rover/battery", np.nan), ("other", 1.0)):
        loop.set_battery(topic, fraction)
    assert spending(run(loop, 10, first=40)).sum() == 0
    loop.set_battery("rover/battery", 0.75)
    assert spending(run(loop, 10, first=50)).tolist() == [3] * 10


def test_selection_is_held_for_a_horizon_and_then_chosen_anew():
    blocks = masks(run(start(walks("abc"), {"select": 1}, horizon=3), 18)).reshape(6, 3, 3)
    assert (blocks == blocks[:, :1]).all() and (blocks.sum(2) == 1).all()
    assert blocks.any((0, 1)).all()


def test_rule_that_matches_no_sensor_lies_dormant_until_its_robot_joins():
    loop = quick(walks("a"), {"sensors": ["rover/*"], "active": False})
    run(loop, 1)
    report = loop.status().budget
    assert report.level == Level.WARN and "dormant: no sensor matches rover/*" in report.message
    loop.documents.set_model(parse_model(walks(["a", "rover/gps"])))
    assert run(loop, 1, first=1)[0].active == ("a",)
    assert loop.status().budget.level == Level.OK


def test_missed_ticks_are_predicted_over_and_keep_their_step_numbers():
    loop = start(rivals(1), {"per_step": 0})
    run(loop, 1)
    loop.skip(20)
    record = run(loop, 1, first=21)[0]
    assert (record.step, record.variance[0]) == (21, pytest.approx(22))
    assert loop.status().solver.values["missed steps"] == "20"


@pytest.mark.parametrize(("default_on", "charged"), [(False, 2), (True, 2 + 18 * 3)])
def test_missed_ticks_are_charged_the_last_plan_and_then_the_gates_default(default_on, charged):
    loop = quick(walks("abc"), [{"per_step": 1}, {"battery": 200, "steps": 200}], horizon=3, default_on=default_on)
    left = run(loop, 5)[-1].energy_left["all sensors"]
    loop.skip(20)
    record = run(loop, 1, first=25)[0]
    assert record.energy_left["all sensors"] == left - charged - record.spent


def test_later_masks_repay_what_the_gates_overspent():
    loop = quick(walks("abc"), {"battery": 100, "steps": 100}, horizon=1, default_on=True)
    run(loop, 10)
    loop.skip(10)
    spent = spending(run(loop, 80, first=20))
    assert spent[:20].sum() == 0 and 10 + 30 + spent.sum() == 100


def test_five_years_of_missed_ticks_do_not_stop_the_masks():
    loop = quick(walks("ab"), {"energy": 4, "window": 4}, period=0.1, default_on=True)
    run(loop, 3)
    loop.skip(gap := 5 * 365 * 864_000)
    records = run(loop, 8, first=3 + gap)
    assert records[0].step == 3 + gap
    assert spending(records)[:2].sum() == 0 < spending(records).sum()


def test_window_holds_over_more_steps_than_the_history_keeps(monkeypatch):
    monkeypatch.setattr("sensor_scheduler.online.spending.published_masks.MIN_STEPS_KEPT", 4)
    spent = spending(run(quick(walks("ab", [0.7, 0.7]), {"energy": 2.1, "window": 7}), 140))
    assert most_in_window(spent, 7) == pytest.approx(2.1)
    assert spent.sum() == pytest.approx(42, abs=1.5)


def test_spending_that_no_mask_had_is_charged_to_windows_and_batteries_and_only_batteries_are_refunded():
    ledger = Ledger()
    ledger.adopt(
        parse_budget([{"energy": 10, "window": 6}, {"battery": 50, "steps": 50}]), parse_model(walks("ab", [2, 1])), 3
    )
    for mask in [[True, False], [False, False]] * 3:
        ledger.charge(np.array(mask))
    assert ledger.budget_state().room[:3, 0] == pytest.approx([6, 6, 8])
    ledger.correct("a", 2, 6)
    ledger.correct("a stranger", 5, 6)
    assert ledger.budget_state().room[:3, 0] == pytest.approx([2, 2, 4])
    assert ledger.energy_left() == {"all sensors": 40}
    ledger.correct("a", -3, 6)
    assert ledger.budget_state().room[0, 0] == pytest.approx(2)
    assert ledger.energy_left() == {"all sensors": 46}
