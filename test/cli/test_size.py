import numpy as np
import pytest
from pytest import approx

from sensor_scheduler.offline.sizing.curve import Sizing
from support.recordings import command

WALK = {
    "dt": 60,
    "A": 1,
    "W": 0.01,
    "P0": 0.1,
    "states": ["cart/x"],
    "sensors": [
        {"name": "fix", "C": [[1]], "V": 0.1, "energy": 4},
        {"name": "$spare{$", "C": [[1]], "V": 9, "energy": 1},
    ],
}
BATTERY = {"battery": 600, "steps": 600}


@pytest.fixture
def size(scenario, tmp_path):
    return lambda *words, **keys: command("size", scenario(**keys), "--steps", 20, "-o", tmp_path / "a.svg", *words)


def test_the_error_falls_with_energy_and_stays_above_its_bound(size, tmp_path):
    *curve, own = size("--json", model=WALK, budget=[BATTERY, {"per_step": 1}]).json["points"]
    energy, errors, bounds = np.array([[point[key] for key in ("energy", "error", "lower_bound")] for point in curve]).T
    assert (len(curve), energy[-1], own["goal"]) == (6, 4, "budget")
    assert (np.diff(energy) > 0).all()
    assert errors[0] > errors[2] > errors[-1]
    assert (bounds <= errors).all()
    assert bounds[-1] == approx(errors[-1], rel=0.01)
    assert own["energy"] == approx(4 * own["duty"]["fix"] + own["duty"]["$spare{$"])
    assert own["battery_steps"] == {"all sensors": approx(600 / own["energy"])}
    assert "lower bound" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_a_looser_accuracy_makes_the_battery_last_longer(size):
    lines = size("--within", "0.25,0.4", "--energy", 4, model=WALK, budget=BATTERY).out.splitlines()
    rows = {line[:15].strip(): line[15:].split() for line in lines}
    assert rows["limits kept"][-2:] == ["100%", "100%"]
    tight, loose = (float(hours) for hours in rows["all sensors"][-4::2])
    assert 2.5 < tight < loose


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--within", 1], "least_energy"), (["-o", "plot.html"], ".png"), (["--energy", 0], "--energy")],
)
def test_what_cannot_be_sized_is_refused_with_the_cause(size, words, cause):
    result = size(*words)
    assert result.status == 2
    assert cause in result.err


def test_ctrl_c_keeps_the_runs_so_far(size, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Sizing, "point", interrupt)
    result = size("--energy", 4, "--json", model=WALK, budget=BATTERY)
    assert (result.status, result.json["interrupted"]) == (130, True)
    assert [point["goal"] for point in result.json["points"]] == [None]
