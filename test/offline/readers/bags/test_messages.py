import gzip
import shutil
import sqlite3
import struct
from contextlib import closing, suppress

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers import compression
from sensor_scheduler.offline.readers.bags import salvage, storage
from sensor_scheduler.offline.readers.bags.messages import open_bag

rosbag1 = pytest.importorskip("rosbags.rosbag1", reason="needs the `bags` extra")
rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="needs the `bags` extra")
typesys = pytest.importorskip("rosbags.typesys", reason="needs the `bags` extra")

TYPE = "lab_msgs/msg/Probe"
FILES = {
    "Probe": "# A probe, in °C\nuint8 OK=0\nLevel[] levels\nbuiltin_interfaces/Time stamp\n",
    "Level": "float64 value",
}
LEVELS = np.random.default_rng(0).random(400).tolist()
KINDS = [
    "MCAP",
    "MCAP STORAGE",
    "MCAP FILE",
    "SQLITE3",
    "SQLITE3 MESSAGE",
    "SQLITE3 FILE",
    "ROS1",
    "ROS1 BZ2",
    "ROS1 LZ4",
]


def record(path, kind):
    """Write LEVELS, one a second, in a storage and a compression."""
    plugin, _, packing = kind.partition(" ")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(typesys.get_types_from_msg("int32 sec\nuint32 nanosec", "builtin_interfaces/msg/Time"))
    for name, text in FILES.items():
        store.register(typesys.get_types_from_msg(text, f"lab_msgs/msg/{name}"))
    Probe, Level, Time = (store.types[name] for name in (TYPE, "lab_msgs/msg/Level", "builtin_interfaces/msg/Time"))
    if plugin == "ROS1":
        path = path.with_suffix(".bag")
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 4000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[plugin])
        serialize = store.serialize_cdr
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/probe", TYPE, typestore=store)
        for k, level in enumerate(LEVELS):
            writer.write(connection, (k + 1) * 10**9, serialize(Probe([Level(level)], Time(k, 0)), TYPE))
    return path if path.is_file() else next(file for file in path.iterdir() if file.name != "metadata.yaml")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return {kind: record(tmp_path_factory.mktemp("bags") / "lab", kind) for kind in KINDS}


def read(path, *definitions):
    with open_bag(path, definitions) as bag:
        messages = list(bag.messages(["/probe"]))
        return [message.content.levels[0].value for message in messages], " ".join(bag.notes)


def changed(file, folder, change, name=None):
    (folder / (name or file.name)).write_bytes(change(file.read_bytes()))
    return folder / (name or file.name)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_bag_is_read_with_its_folder_or_without(files, tmp_path, kind):
    shutil.copy(files[kind], tmp_path)
    assert read(files[kind].parent) == read(files[kind]) == read(tmp_path) == (LEVELS, "")


@pytest.mark.parametrize("kind", ["MCAP", "SQLITE3", "SQLITE3 MESSAGE", "ROS1", "ROS1 BZ2", "ROS1 LZ4"])
def test_a_bag_that_is_cut_short_is_read_up_to_the_cut(files, tmp_path, kind):
    counts = []
    for share in (0.55, 0.65, 0.9):
        levels, notes = read(changed(files[kind], tmp_path, lambda data, s=share: data[: int(s * len(data))]))
        assert levels == LEVELS[: len(levels)]
        assert "cut short" in notes
        counts.append(len(levels))
    assert counts == sorted(counts)
    assert counts[0] < counts[2] > 200


def test_no_whole_message_before_the_cut_is_lost(files, tmp_path):
    end = files["MCAP"].read_bytes().index(struct.pack("<d", LEVELS[99])) + 16
    assert len(read(changed(files["MCAP"], tmp_path, lambda data: data[:end]))[0]) == 100
    assert len(read(changed(files["MCAP"], tmp_path, lambda data: data[: end - 1]))[0]) == 99


def test_a_ros1_chunk_that_was_never_closed_is_read(files, tmp_path):
    def unfinished(data):
        size = data.index(b"size=") + 5
        length = size + 4 + (0 if data.index(b"compression=") < size else len(b"....compression=none"))
        data = bytearray(data[: data.index(struct.pack("<d", LEVELS[19])) + 16])
        data[size : size + 4] = data[length : length + 4] = bytes(4)
        return data

    assert read(changed(files["ROS1"], tmp_path, unfinished, "lab.bag.active"))[0] == LEVELS[:20]


def test_messages_that_are_only_in_the_write_ahead_log_are_read_and_the_files_left_alone(files, tmp_path):
    (tmp_path / "killed").mkdir()
    with closing(sqlite3.connect(shutil.copy(files["SQLITE3"], tmp_path))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 400, topic_id, timestamp + 4e11, data FROM messages")
        database.commit()
        for file in tmp_path.glob("*.db3*"):
            shutil.copy(file, tmp_path / "killed")
    before = {file: file.read_bytes() for file in (tmp_path / "killed").iterdir()}
    assert read(tmp_path / "killed")[0] == 2 * LEVELS
    assert {file: file.read_bytes() for file in (tmp_path / "killed").iterdir()} == before


def test_split_files_are_read_in_order_though_the_last_is_empty(files, tmp_path):
    changed(files["MCAP"], tmp_path, lambda data: data[: len(data) // 2], "lab_10.mcap")
    changed(files["MCAP"], tmp_path, gzip.compress, "lab_9.mcap.gz")
    (tmp_path / "lab_11.mcap").touch()
    levels, notes = read(tmp_path)
    assert levels == (2 * LEVELS)[: len(levels)] != LEVELS
    assert "lab_11.mcap is cut short" in notes


@pytest.fixture
def undefined(files, tmp_path, monkeypatch):
    """A bag as Humble records it, with no definitions."""
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    with closing(sqlite3.connect(path := shutil.copy(files["SQLITE3"], tmp_path))) as database:
        database.execute("DELETE FROM message_definitions")
        database.execute("UPDATE messages SET data = CAST(data || zeroblob(8) AS BLOB) WHERE id % 2")  # as rclpy pads
        database.commit()
    folder = tmp_path / "share/lab_msgs/msg"
    folder.mkdir(parents=True)
    for name, text in FILES.items():
        (folder / f"{name}.msg").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    return path, folder


def test_a_type_that_the_bag_does_not_define_is_asked_for_and_taken_from_msg_files(undefined, tmp_path, monkeypatch):
    path, folder = undefined
    with pytest.raises(InputError, match=r"lab_msgs/msg/Probe.*give Probe\.msg.*--msg"):
        read(path)
    with pytest.raises(InputError, match=r"give Level\.msg"):
        read(path, folder / "Probe.msg")
    assert (
        read(path, tmp_path) == read(path, *(shutil.copy(file, tmp_path) for file in folder.iterdir())) == (LEVELS, "")
    )
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert read(path) == (LEVELS, "")


@pytest.mark.parametrize(("text", "words"), [("float64[9] value", "fits the definition"), ("?!", "no message def")])
def test_a_wrong_msg_file_is_refused(undefined, text, words):
    path, folder = undefined
    (folder / "Level.msg").write_text(text)
    with pytest.raises(InputError, match=words):
        read(path, folder)


@pytest.mark.parametrize("kind", ["MCAP STORAGE", "SQLITE3 FILE", "ROS1 BZ2"])
def test_what_unpacks_past_the_limit_is_refused(files, monkeypatch, kind):
    for module in (compression, salvage, storage):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(storage, "_MAX_RATIO", 1)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(files[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_bag_gives_messages_or_our_own_error(files, tmp_path, kind):
    random = np.random.default_rng(0)
    for _ in range(6):
        data = np.frombuffer(files[kind].read_bytes(), np.uint8).copy()
        data[random.integers(len(data), size=4)] = random.integers(256, size=4)
        path = changed(files[kind], tmp_path, lambda _, data=data: data.tobytes())
        with suppress(InputError), open_bag(path) as bag:
            assert all(message.topic == "/probe" for message in bag.messages(["/probe"]))
