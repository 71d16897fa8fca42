import json

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bag import read_bag
from sensor_scheduler.offline.readers.recording import Span
from sensor_scheduler.offline.readers.sensor_list import read_sensor_list
from support.recordings import command, field_readings

rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="needs the `bags` extra")
typesys = pytest.importorskip("rosbags.typesys", reason="needs the `bags` extra")

START = 1_700_000_000
READINGS = field_readings(steps=60, sensors=4)
SENSORS = [
    {"name": "air", "topic": "air", "type": "sensor_msgs/msg/Temperature", "fields": ["temperature"], "energy": 2},
    {
        "name": "wind",
        "topic": "mast/wind",
        "type": "geometry_msgs/msg/Vector3Stamped",
        "fields": ["vector.x", "vector.y"],
    },
    {"name": "level", "topic": "level", "type": "std_msgs/msg/Float64", "fields": ["data"]},
]


def record(path, storage="MCAP", wind_clock=0):
    """Write READINGS at 10 Hz inside the namespace /team. The stamped messages arrive three steps late."""
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    Time, Header = store.types["builtin_interfaces/msg/Time"], store.types["std_msgs/msg/Header"]
    Air, Wind, Level = (store.types[sensor["type"]] for sensor in SENSORS)
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage]) as bag:
        air, wind, level = (bag.add_connection(f"/team/{s['topic']}", s["type"], typestore=store) for s in SENSORS)
        for k, row in enumerate(READINGS):
            now = START * 10**9 + k * 10**8
            header = Header(Time(*divmod(now, 10**9)), "")
            for connection, arrival, message in (
                (level, now + 10**6, Level(row[3])),
                (air, now + 3 * 10**8, Air(header, row[0], 0.0)),
                (
                    wind,
                    now + 3 * 10**8,
                    Wind(
                        Header(Time(*divmod(now + wind_clock * 10**9, 10**9)), ""),
                        store.types["geometry_msgs/msg/Vector3"](*row[1:3], 0.0),
                    ),
                ),
            ):
                bag.write(connection, arrival, store.serialize_cdr(message, connection.msgtype))
    return path


def sensor_file(folder, sensors=SENSORS):
    (folder / "sensors.json").write_text(json.dumps({"sensors": sensors}))
    return folder / "sensors.json"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return record(tmp_path_factory.mktemp("bags") / "field")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_messages_count_at_their_stamps_or_else_their_arrival(tmp_path, storage):
    path, sensors = record(tmp_path / "field", storage), read_sensor_list(sensor_file(tmp_path))
    recording = read_bag(path, sensors)
    assert (recording.names, recording.start, recording.dt) == (("air", "wind[0]", "wind[1]", "level"), START, 0.1)
    np.testing.assert_array_equal(recording.values, READINGS)
    np.testing.assert_array_equal(read_bag(path, sensors, Span(start=f"{START + 2}")).values, READINGS[20:])

    (path / "metadata.yaml").unlink()  # as when the recorder is killed
    np.testing.assert_array_equal(read_bag(path, sensors).values, READINGS)
    np.testing.assert_array_equal(read_bag(next(path.iterdir()), sensors).values, READINGS)


def test_a_topic_that_was_not_recorded_is_an_empty_column(tmp_path, bag):
    recording = read_bag(bag, read_sensor_list(sensor_file(tmp_path, [SENSORS[0], SENSORS[2] | {"topic": "tide"}])))
    assert np.isnan(recording.values[:, 1]).all()
    assert recording.notes == ("the bag has no messages for level",)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"topic": "tide"}, r"It has /team/air \(sensor_msgs/msg/Temperature\)"),
        ({"type": "sensor_msgs/msg/Range"}, "recorded as sensor_msgs/msg/Temperature"),
        ({"fields": ["temprature"]}, "did you mean 'temperature'"),
    ],
)
def test_a_sensor_that_does_not_match_the_bag_is_refused(tmp_path, bag, change, words):
    with pytest.raises(InputError, match=words):
        read_bag(bag, read_sensor_list(sensor_file(tmp_path, [SENSORS[0] | change])))


@pytest.mark.parametrize("name", ["field.mcap", "field.db3"])
def test_a_damaged_bag_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"no bag" * 100)
    with pytest.raises(InputError, match=f"{name}: the bag cannot be read"):
        read_bag(tmp_path / name, ())


def test_clocks_that_disagree_are_named_and_a_sensor_can_count_at_its_arrival(tmp_path):
    sensors = read_sensor_list(sensor_file(tmp_path))
    assert "wind is 1.7 s ahead" in read_bag(record(tmp_path / "near", wind_clock=2), sensors).notes[0]
    far = record(tmp_path / "far", wind_clock=-3600)
    with pytest.raises(InputError, match=r"clocks disagree.* wind is 3,600.3 s behind.*stamp: arrival"):
        read_bag(far, sensors)
    listed = sensor_file(tmp_path, [SENSORS[0], SENSORS[1] | {"stamp": "arrival", "rate": 10}])
    np.testing.assert_array_equal(read_bag(far, read_sensor_list(listed)).values[3:, 1:], READINGS[:, 1:3])
    command("fit", far, "--sensors", listed, "-o", tmp_path / "model.json")
    assert (
        json.loads((tmp_path / "model.json").read_text())["sensors"][1].items()
        >= {"stamp": "arrival", "rate": 10}.items()
    )


def test_a_model_fitted_from_a_bag_replays_it(tmp_path, bag):
    assert "--sensors" in command("fit", bag, "-o", tmp_path / "model.yaml").err
    assert "--columns is for tables" in command("fit", bag, "--columns", "air", "-o", tmp_path / "model.yaml").err
    assert command("fit", bag, "--sensors", sensor_file(tmp_path), "-o", tmp_path / "model.yaml").status == 0
    result = command("replay", tmp_path / "model.yaml", bag, "--budget", "per_step: 3", "--policy", "all_on", "--json")
    assert (result.json["steps"], result.json["energy_per_step"]) == (60, 4)
    assert result.json["rmse"] < 0.15


def test_a_model_fitted_from_a_bag_runs_in_the_node_unchanged(tmp_path, bag, ros):
    from geometry_msgs.msg import Vector3, Vector3Stamped
    from std_msgs.msg import String

    from sensor_scheduler.ros.qos import LATCHED

    model = tmp_path / "model.yaml"
    command("fit", bag, "--sensors", sensor_file(tmp_path), "-o", model)
    records = ros.listen(String, "/team/step_record", convert=lambda message: json.loads(message.data))
    ros.start("scheduler_node", {"budget": "per_step: 3"}, namespace="/team")
    ros.publisher(String, "/team/system_model", LATCHED).publish(String(data=model.read_text()))
    wind = ros.publisher(Vector3Stamped, "/team/mast/wind", subscribers=1)

    def fused():
        wind.publish(Vector3Stamped(vector=Vector3(x=23.0, y=23.0)))
        return [record for record in records if record["fused"] == ["wind"]]

    estimate = ros.wait_until(fused, "a fused reading")[0]["estimate"]
    np.testing.assert_allclose(estimate[1:3] + READINGS.mean(0)[1:3], 23, atol=0.5)
