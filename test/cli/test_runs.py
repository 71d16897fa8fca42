import json
import os
import signal
import subprocess
import sys
import time

import pytest

from sensor_scheduler.online.settings import POLICIES
from support.recordings import command, field_readings, log_lines, time_of, write_csv


def test_policies_share_one_table_and_get_a_log_each(scenario, tmp_path):
    result = command(
        "simulate", scenario(), "--steps", 12, "--policy", ",".join(POLICIES), "--log", tmp_path / "a.jsonl"
    )
    assert result.status == 0
    assert [line.split()[0] for line in result.out.splitlines()[: 1 + len(POLICIES)]] == ["policy", *POLICIES]
    for policy in POLICIES:
        records = log_lines(tmp_path / f"a.{policy}.jsonl")
        assert [record["step"] for record in records] == list(range(12))
        assert {len(record["active"]) for record in records} == {4 if policy == "all_on" else 1}


def test_a_custom_objective_adds_its_own_cost(scenario, tmp_path):
    path, log = scenario(objective={"type": "custom", "Q": [[0, 0, 2, 0]]}), tmp_path / "run.jsonl"
    cost = command("simulate", path, "--steps", 5, "--log", log, "--json").json["mean_cost"]
    assert cost == pytest.approx(sum(4 * record["variance"][2] for record in log_lines(log)) / 5)
    assert "mean cost" in command("simulate", path, "--steps", 1).out
    assert "mean cost" not in command("simulate", scenario(), "--steps", 1).out


def test_a_seed_repeats_a_run_and_another_changes_it(scenario):
    words = ["simulate", scenario(), "--steps", 10, "--policy", "random", "--json", "--seed"]
    first, again, other = (command(*words, seed).json["rmse"] for seed in (1, 1, 2))
    assert first == again != other


def test_a_sweep_replaces_the_teams_limit_and_keeps_the_other_rules(scenario):
    path = scenario(budget=[{"per_step": 1}, {"sensors": ["s0"], "active": False}])
    runs = command("simulate", path, "--steps", 40, "--sweep", "0-2,4", "--policy", "greedy,all_on", "--json").json[
        "runs"
    ]
    assert [(run["per_step"], run["sensors_per_step"]) for run in runs] == [(0, 0), (1, 1), (2, 2), (4, 3), (None, 4)]
    assert [run["mean_trace"] for run in runs] == sorted((run["mean_trace"] for run in runs), reverse=True)


def test_a_sweep_draws_the_error_as_bars_within_80_columns(scenario):
    lines = command("simulate", scenario(), "--steps", 20, "--sweep", "1,4", "--policy", "round_robin").out.splitlines()
    assert 0 < lines[2].count("#") < lines[1].count("#") == 20
    assert max(map(len, lines)) <= 80


def test_an_impossible_budget_keeps_its_limit_names_the_conflict_and_exits_1(scenario):
    result = command("simulate", scenario(budget=[{"per_step": 1}, {"active": True}]), "--steps", 5, "--json")
    assert (result.status, result.json["sensors_per_step"]) == (1, 1)
    assert "budget[1]" in result.err


def test_a_diverging_run_is_reported_in_strict_json(scenario, tmp_path):
    path = scenario(model={"A": 1e3, "W": 1, "P0": 1, "C": [[1]], "V": 1}, budget={"per_step": 0})
    result = command("simulate", path, "--steps", 150, "--log", tmp_path / "run.jsonl", "--json")
    assert result.json["steps"] == len(log_lines(tmp_path / "run.jsonl")) == 150
    assert "filter:" in result.err
    assert command("report", tmp_path / "run.jsonl", "-o", tmp_path / "report.html").status == 0


def test_a_solver_that_is_not_installed_is_an_error_and_no_log_is_touched(scenario, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.delitem(sys.modules, "sensor_scheduler.solvers.miqp.scip", raising=False)
    result = command("simulate", scenario(), "--solver", "scip", "--log", tmp_path / "run.jsonl")
    assert result.status == 2
    assert "scip" in result.err.lower()
    assert not (tmp_path / "run.jsonl").exists()


def test_a_log_never_replaces_an_input(scenario):
    path = scenario()
    assert "would be lost" in command("simulate", path, "--log", path).err
    assert json.loads(path.read_text())["horizon"] == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_stops_the_run(scenario):
    result = command("simulate", scenario(), "--log", "/dev/full")
    assert result.status == 2
    assert "No space left" in result.err


def test_ctrl_c_keeps_the_log_and_the_figures_so_far(scenario, tmp_path):
    log = tmp_path / "run.jsonl"
    words = [sys.executable, "-m", "sensor_scheduler", "simulate", scenario(), "--steps", "1e9", "--log", log, "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 3):
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in err
    assert json.loads(out)["interrupted"]
    assert len(log_lines(log)) - json.loads(out)["steps"] in (0, 1)


def test_replay_matches_columns_by_name_and_starts_where_it_is_told(scenario, tmp_path):
    readings, words = field_readings(steps=30, sensors=4), ["--policy", "greedy", "--time-limit", 30, "--json"]
    part = write_csv(tmp_path / "part.csv", readings[10:25])
    whole = write_csv(tmp_path / "whole.csv", readings[:, [3, 2, 1, 0, 0]], ["s3", "s2", "s1", "s0", "spare"])
    result = command("replay", scenario(), whole, "--from", time_of(10), "--steps", 15, *words)
    assert result.json["rmse"] == pytest.approx(command("replay", scenario(), part, *words).json["rmse"])
    assert "left out: spare" in result.err
