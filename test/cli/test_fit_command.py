import json

import yaml

from support.recordings import command, field_readings, time_of, write_csv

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
