import json
import os
from pathlib import Path

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.storage.state_file import StateFile
from sensor_scheduler.problem.budget import parse_budget
from support.missions import masks, most_in_window, run, start, walks
from support.teams import drone, rover, sensor, team

SAMPLE = Path(__file__).parents[2] / "samples" / "state_format_1.npz"
BUDGET = [{"energy": 6, "window": 8}, {"battery": 50, "steps": 100}]


def saved(path, snapshot):
    file = StateFile(path)
    file.save(snapshot)
    file.close(timeout=60)
    return file


def resumed(snapshot, model=None, budget=BUDGET, **settings):
    loop = start(model or walks("ab"), budget, **{"policy": "round_robin", **settings})
    if snapshot:
        loop.restore(snapshot)
    return loop


def load(path):
    file = StateFile(path)
    file.close()
    return file.load()


def test_stored_sample_still_resumes():
    record = run(resumed(load(SAMPLE)), 1, first=10, dead="ab")[0]
    assert record.step == 10
    assert record.estimate.tolist() == pytest.approx([1.5455, 3.2], abs=1e-4)
    assert record.energy_left["all sensors"] + record.spent == pytest.approx(44.53, abs=1e-4)


def test_stored_sample_of_a_team_still_resumes():
    model = team(rover("r", sensor("range", to="s")), rover("s"), drone("q"))
    snapshot = load(SAMPLE.with_name("state_format_2.npz"))
    loop = resumed(snapshot, model, {"battery": 50, "steps": 100}, period=0.5)
    loop.begin_step(105)
    record = loop.end_step()
    assert (record.step, snapshot.budget, snapshot.belief.twists["s"]) == (10, "{per_step: 1}", (0.6, 0.15))
    assert record.estimate[:6].tolist() == pytest.approx([5.0447, 4.1649, 1.1853, 6.6635, 7.8913, 1.7202], abs=1e-4)
    assert [stack.shape for stack in snapshot.belief.P.stacks] == [(1, 6, 6), (1, 4, 4)]
    assert record.energy_left["all sensors"] + record.spent == pytest.approx(45)


def test_estimate_returns_by_name_and_is_predicted_over_the_downtime(tmp_path):
    loop = resumed(None, budget=[])
    loop.begin_step(100)
    loop.add_measurements([2, 4])
    loop.end_step()
    saved(tmp_path / "state", loop.snapshot())
    record = run(resumed(load(tmp_path / "state"), walks("ba"), []), 1, first=30, dead="ab")[0]
    assert record.step == 30
    assert record.estimate.tolist() == pytest.approx([2, 1])
    assert record.variance.tolist() == pytest.approx([3.5, 3.5])


def test_battery_is_not_refilled_even_if_its_rule_arrives_after_the_first_step(tmp_path):
    loop = resumed(None, budget=(battery := {"battery": 5, "steps": 5}))
    run(loop, 6)
    saved(tmp_path / "state", loop.snapshot())
    loop = resumed(load(tmp_path / "state"), budget={"per_step": 0})
    run(loop, 1, first=7)
    loop.documents.set_budget(parse_budget(battery))
    assert not masks(run(loop, 5, first=8)).any()


def test_downtime_drains_a_saved_battery_at_its_pace_and_a_new_one_not_at_all():
    loop = resumed(None, budget=(battery := {"battery": 100, "steps": 100}), horizon=1)
    run(loop, 10)
    for budget, left in ((battery, 49), (battery | {"id": "spare"}, 99)):
        record = run(resumed(loop.snapshot(), budget=budget, horizon=1), 1, first=50)[0]
        assert record.energy_left == {"all sensors": left}


@pytest.mark.parametrize("seed", range(8))
def test_kills_at_any_moment_overspend_nothing_however_stale_the_file(tmp_path, seed):
    rng, model = np.random.default_rng(seed), walks("abc", [1, 2, 1])
    budget = [{"energy": 14, "window": 12}, {"each": True, "energy": 4, "window": 3}, {"battery": 170, "steps": 150}]
    budget += [{"min_on": 1 + seed % 2}]
    on, step, path = np.zeros((220, 3), bool), 0, tmp_path / "state"
    while step < 180:
        loop = resumed(load(path), model, budget, policy="random", horizon=3)
        for _ in range(rng.integers(1, 25)):
            on[step : step + 3] = loop.begin_step(100 + step).plan  # which the gates follow if this step is the last
            if step == 0 or rng.random() < 0.3:
                saved(path, loop.snapshot())
            step += 1
        step += rng.choice([0, 1, 5])
    spent = on * [1, 2, 1]
    assert most_in_window(spent.sum(1), 12) <= 14
    assert max(most_in_window(column, 3) for column in spent.T) <= 4
    assert 70 < spent.sum() <= 170


def test_restart_does_not_leave_a_long_window_dark():
    budget = {"energy": 200, "window": 100}
    loop = resumed(None, walks("abcdef"), budget)
    run(loop, 110)
    on = masks(run(resumed(loop.snapshot(), walks("abcdef"), budget), 100, first=130))
    assert on.sum() >= 190


def test_first_save_can_be_waited_for(tmp_path):
    loop, file = resumed(None), StateFile(tmp_path / "state")
    loop.begin_step(100)
    file.save(loop.snapshot(), wait=60)
    assert file.load().ledger.step == 1
    file.close()


def test_restart_just_after_a_tick_counts_that_ticks_mask():
    loop = resumed(None)
    run(loop, 1)
    assert resumed(loop.snapshot()).begin_step(102.1).step == 3


def test_absent_file_is_no_fault(tmp_path):
    assert load(tmp_path / "state") is None


def test_damaged_file_is_refused_or_reads_the_same(tmp_path):
    data, rng, path, refused = SAMPLE.read_bytes(), np.random.default_rng(0), tmp_path / "state", 0
    expected = load(SAMPLE)
    for trial in range(120):
        place = int(rng.integers(len(data)))
        path.write_bytes(
            data[:place] if trial % 3 == 0 else data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :]
        )
        try:
            snapshot = load(path)
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
        else:  # the damage fell on a part of the archive that holds no data
            assert (
                snapshot.belief.P.dense() == expected.belief.P.dense()
            ).all() and snapshot.ledger.balances == expected.ledger.balances
    assert refused > 80


def test_file_of_a_later_version_is_refused_by_its_number(tmp_path):
    np.savez(tmp_path / "state.npz", header=np.frombuffer(json.dumps({"format": 3}).encode(), np.uint8))
    with pytest.raises(InputError, match="has format 3"):
        load(tmp_path / "state.npz")


def test_full_disk_is_reported_and_leaves_the_last_good_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    loop = resumed(None)
    run(loop, 2)
    assert saved(tmp_path / "state", loop.snapshot()).error is None
    run(loop, 2, first=2)
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left on device" in saved(tmp_path / "state", loop.snapshot()).error
    assert load(tmp_path / "state").ledger.step == 2
    assert os.listdir(tmp_path) == ["state"]
