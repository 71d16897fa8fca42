import bz2
import gzip
import lzma
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.csv_file import read_csv
from support.loggers import LAYOUTS
from support.recordings import field_readings

NAMES = ("north", "shed", "roof", "cellar", "mast")


def made_up(seed, steps=40, sensors=3, minutes=60, absent=0.0):
    """Return the arguments of a layout, and the readings that they hold."""
    random = np.random.default_rng(seed)
    values = np.round(field_readings(seed, steps, sensors) + 15 * random.permutation(sensors), 2)
    values[1:-1][random.random((steps - 2, sensors)) < absent] = np.nan
    start = datetime(2024, 1, 13, tzinfo=timezone.utc) + timedelta(days=int(random.integers(15)), hours=seed % 24)
    times = [start + timedelta(minutes=minutes * k) for k in range(steps)]
    return (times, NAMES[:sensors], [["" if np.isnan(v) else f"{v:.2f}" for v in row] for row in values]), values


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("loggers") / "data.csv"


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=5, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**16),
    steps=st.integers(30, 70),
    sensors=st.integers(2, 5),
    minutes=st.sampled_from([1, 10, 60]),
    absent=st.sampled_from([0, 0.1]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)]),
)
def test_one_table_reads_the_same_in_every_layout(path, layout, seed, steps, sensors, minutes, absent, pack):
    table, values = made_up(seed, steps, sensors, minutes, absent)
    path.write_bytes(pack(LAYOUTS[layout](*table).encode()))
    recording = read_csv(path)
    assert recording.dt == pytest.approx(60 * minutes, rel=2e-4)
    np.testing.assert_array_equal(recording.values, values)
    if layout not in ("ros2 topic echo", "long with numbered nodes"):
        assert all(name in found for name, found in zip(table[1], recording.names, strict=True))


@pytest.mark.parametrize(
    ("layout", "shape"),
    [
        (
            "campbell",
            "a wide table: names on line 2; units on line 3; time in TIMESTAMP; readings in north, shed, roof.",
        ),
        (
            "ros2 topic echo",
            "a wide table: no header; time in sec, nanosec (s); readings in column4, column5, column6.",
        ),
        ("home assistant", "long form: names on line 1; time in last_changed; sensors named by entity_id; readings in"),
        ("buoy archive", "time in #YY, MM, DD, hh, mm; readings in north, shed, roof."),
        ("px4", "time in timestamp (us);"),
    ],
)
def test_the_conclusion_is_said_in_a_sentence(path, layout, shape):
    path.write_text(LAYOUTS[layout](*made_up(0)[0]), encoding="utf-8")
    assert shape in read_csv(path).shape


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("rostopic echo", "counters: field.header.seq"),
        ("hour beside the time", "other times: uptime_ms, hour"),
        ("home assistant", "report no numbers are left out: switch.fan"),
        ("hobo", "1 row with a remark"),
        ("buoy newest first", "no reading: MM"),
        ("buoy archive", "no reading at all are left out: TIDE"),
        ("day of the year", "-6999 is taken for no reading"),
    ],
)
def test_what_is_left_out_is_named(path, layout, words):
    path.write_text(LAYOUTS[layout](*made_up(0, absent=0.1)[0]), encoding="utf-8")
    assert words in " ".join(read_csv(path).notes)


PIECES = [b"", *(piece.encode() for piece in ',;\t\n"#-:./ 09é'), b"\xff", b"time", b"1e999", b"MM", b"-999", b"hour"]
EDITS = st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), st.sampled_from(PIECES)), max_size=5)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(LAYOUTS)), EDITS)
def test_a_damaged_export_gives_a_recording_or_our_own_error(path, layout, edits):
    data = bytearray(LAYOUTS[layout](*made_up(0, steps=14, sensors=2)[0]).encode())
    for place, length, piece in edits:
        data[place : place + length] = piece
    path.write_bytes(data)
    try:
        recording = read_csv(path)
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert recording.values.shape[1] == len(set(recording.names)) > 0
