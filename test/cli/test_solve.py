import json
import signal
import subprocess
import sys

import pytest

from benchmarks.systems import diffusing_field
from support import reference
from support.random_problems import random_document
from support.recordings import command, field_model


def test_json_gives_the_brute_force_optimum_and_greedys_distance_from_it(scenario):
    document = random_document(3, traits=(), rules=["per_step"], objective="total")
    result = command("solve", scenario(**document), "--compare", "--gap", 0, "--threads", 2, "--json").json
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(reference.brute_force(document).cost)
    assert result["objective"] == pytest.approx(reference.cost(document, result["schedule"]))
    assert result["greedy"]["objective"] == pytest.approx(result["objective"] * (1 + result["greedy"]["excess"]))


def test_the_grid_has_a_row_for_each_sensor_with_its_name_as_typed(scenario):
    model, names = field_model(4), ["<b>x</b>", "[red]$a$", "=1+1", ":smile:"]
    for sensor, name in zip(model["sensors"], names, strict=True):
        sensor["name"] = name
    path = scenario(model=model, budget=[{"per_step": 1}, {"sensors": ["=1+1"], "active": True}])
    heading, *rows, _, verdict, greedy = command("solve", path, "--horizon", 3, "--compare").out.splitlines()
    assert heading.split() == ["step", "0", "1", "2"]
    assert [row.split() for row in rows] == [[name, *("###" if name == "=1+1" else "...")] for name in names]
    assert verdict.startswith("optimal: objective")
    assert greedy.endswith("0.00% more")


def test_an_infeasible_problem_exits_1(scenario):
    path = scenario(budget={"per_step": 1, "active": True})
    assert command("solve", path, "--compare").out.startswith("infeasible")
    result = command("solve", path, "--json")
    assert (result.status, result.json["schedule"], result.json["objective"]) == (1, None, None)


def test_a_bare_model_needs_a_budget(tmp_path):
    (path := tmp_path / "model.json").write_text(json.dumps(field_model(4)))
    assert "--budget" in command("solve", path).err
    assert all(len(step) == 2 for step in command("solve", path, "--budget", "per_step: 2", "--json").json["active"])


def test_ctrl_c_gives_the_best_schedule_so_far(scenario):
    path = scenario(**diffusing_field(0, side=7, m=50, horizon=10, per_step=8))
    code = "from sensor_scheduler.cli import main, solve; solve._PATIENCE = 0.3; raise SystemExit(main.main())"
    words = [sys.executable, "-c", code, "solve", path, "--gap", "0", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "Ctrl-C" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, json.loads(out)["status"]) == (130, "feasible")
