import json
import re

import numpy as np
import pytest
import yaml

from sensor_scheduler.problem.scenario import read_model
from support.recordings import command, field_readings, log_lines, time_of, write_csv

READINGS = field_readings(steps=60, sensors=3)


def test_nothing_from_until_onwards_reaches_the_model(tmp_path):
    spoilt = READINGS.copy()
    spoilt[40:] = 9999
    command("fit", write_csv(tmp_path / "head.csv", READINGS[:40]), "-o", tmp_path / "head.yaml")
    result = command(
        "fit", write_csv(tmp_path / "all.csv", spoilt), "--until", time_of(40), "-o", tmp_path / "all.yaml"
    )
    assert (tmp_path / "all.yaml").read_text() == (tmp_path / "head.yaml").read_text()
    assert "Read 40 steps of 3600 s" in result.out
    assert "the last reading" in result.out

    model = yaml.safe_load((tmp_path / "all.yaml").read_text())
    assert model["dt"] == 3600
    assert [(s["name"], set(s)) for s in model["sensors"]] == [
        (f"s{j}", {"name", "C", "V", "offset"}) for j in range(3)
    ]


def test_a_sensor_list_groups_columns_and_carries_their_topics_into_the_model(tmp_path):
    wind = {"name": "wind", "topic": "wind", "type": "geometry_msgs/msg/Vector3", "fields": ["x", "y"]}
    (tmp_path / "sensors.json").write_text(json.dumps([wind, {"name": "air", "energy": 3}]))
    data = write_csv(tmp_path / "data.csv", READINGS, ["air", "wind[0]", "wind[1]"])
    words = ["--sensors", tmp_path / "sensors.json", "--dt", 7200, "-o", tmp_path / "model.json", "--json"]
    result = command("fit", data, *words).json
    assert (result["sensors"], result["steps"]) == (["wind", "air"], 30)
    first, second = json.loads((tmp_path / "model.json").read_text())["sensors"]
    assert (first.items() >= wind.items(), len(first["C"]), second["energy"]) == (True, 2, 3)


def test_a_failed_fit_leaves_the_old_model_and_the_data(tmp_path):
    data, model = write_csv(tmp_path / "data.csv", READINGS[:4]), tmp_path / "model.yaml"
    model.write_text("old")
    assert "data.csv: there are readings at 4 steps" in command("fit", data, "-o", model).err
    assert "would be lost" in command("fit", data, "-o", data).err
    assert (model.read_text(), data.read_text()[:4]) == ("old", "time")


def replayed(model, data, *words):
    result = command(
        "replay", model, data, "--budget", "per_step: 1", "--policy", "greedy", "--time-limit", 30, *words, "--json"
    )
    assert result.status == 0, result.err
    return result.json


def test_fit_says_how_it_read_the_file_and_replay_reads_it_the_same_way(tmp_path):
    rows = [f"{k},{j},{value}" for k, row in enumerate(READINGS) for j, value in enumerate(row)]
    data, model = tmp_path / "data.csv", tmp_path / "model.yaml"
    data.write_text("\n".join(["t,x,y", *rows]) + "\n")
    assert "long form" in command("fit", data, "-o", model).err
    assert command("fit", data, "--long", "x", "-o", model).out.startswith("Read as long form: names on line 1;")
    wide = write_csv(tmp_path / "wide.csv", READINGS, ["0", "1", "2"])
    command("fit", wide, "-o", tmp_path / "wide.yaml")
    assert replayed(model, data, "--long", "x")["rmse"] == replayed(tmp_path / "wide.yaml", wide)["rmse"]


def test_unlike_units_are_warned_of_and_one_objective_evens_them_out(tmp_path):
    values = np.column_stack([field_readings(seed, 150, 1) for seed in range(3)]) * [1, 1, 300]
    data, model = write_csv(tmp_path / "data.csv", values, ["t1", "t2", "pascals"]), tmp_path / "model.yaml"
    assert re.search("unlike units: pascals .*--objective relative", command("fit", data, "-o", model).err)
    for objective, least, most in (("total", 0.95, 1), ("relative", 0.2, 0.5)):
        replayed(model, data, "--objective", objective, "--log", tmp_path / "run.jsonl")
        assert least <= np.mean([line["active"] == ["pascals"] for line in log_lines(tmp_path / "run.jsonl")]) <= most


@pytest.mark.parametrize(("option", "turn"), [("--degrees", 360), ("--radians", 2 * np.pi)])
def test_directions_about_north_are_noted_and_fit_as_well_as_any_once_declared(tmp_path, option, turn):
    about_north = (READINGS - READINGS.mean(0)) * turn / 20
    data, model = write_csv(tmp_path / "data.csv", about_north % turn), tmp_path / "model.yaml"
    assert f"an angle with {option}" in command("fit", data, "-o", model).err
    assert command("fit", data, option, "s*", "-o", model).err == ""
    fitted = yaml.safe_load(model.read_text())
    assert fitted["angles"] == ["s0", "s1", "s2"]
    np.testing.assert_allclose([sensor["offset"] for sensor in fitted["sensors"]], 0, atol=1e-4 * turn)

    unwrapped = write_csv(tmp_path / "unwrapped.csv", about_north)
    command("fit", unwrapped, "-o", tmp_path / "plain.yaml")
    plain = replayed(tmp_path / "plain.yaml", unwrapped)["rmse"]
    assert replayed(model, data)["rmse"] == pytest.approx(plain, rel=0.01)


def test_a_column_called_pitch_does_not_wrap_unless_declared(tmp_path):
    smooth = 30 * np.sin(np.arange(60)[:, None] / [5, 7]) + READINGS[:, :2] / 100
    command("fit", write_csv(tmp_path / "data.csv", smooth, ["pitch", "b"]), "-o", tmp_path / "model.yaml")
    assert not read_model(tmp_path / "model.yaml").wrapped.any()


def test_the_node_weighs_a_fitted_models_columns_by_their_spread_too(tmp_path, ros):
    from std_msgs.msg import Float64MultiArray, String

    from sensor_scheduler.ros.qos import LATCHED

    values = np.column_stack([field_readings(seed, 150, 1) for seed in range(3)]) * [1, 1, 300]
    model = tmp_path / "model.yaml"
    command("fit", write_csv(tmp_path / "data.csv", values, ["t1", "t2", "pascals"]), "-o", model)
    records = ros.listen(String, "/step_record", convert=lambda message: json.loads(message.data))
    ros.start("scheduler_node", {"budget": "per_step: 1", "objective": "relative"})
    document = yaml.safe_load(model.read_text()) | {"dt": 0.05}
    ros.publisher(String, "/system_model", LATCHED).publish(String(data=json.dumps(document)))
    readings = ros.publisher(Float64MultiArray, "/measurements", subscribers=1)

    def enough_readings():
        readings.publish(Float64MultiArray(data=values.mean(0).tolist()))
        fused = [record["fused"] for record in records if record["fused"] and record["solver"] == "native"]
        return fused if len(fused) >= 20 else None

    assert np.mean([names == ["pascals"] for names in ros.wait_until(enough_readings, "20 planned readings")]) < 0.7
