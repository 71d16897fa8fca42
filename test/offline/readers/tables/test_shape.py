import gzip
import io
import tracemalloc

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.compression import MAX_UNPACKED_BYTES
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.readers.recording import Span
from support.recordings import field_readings, time_of

VALUES = np.round(field_readings(steps=40, sensors=2) + np.array([0, 30]), 2)


@pytest.fixture
def read(tmp_path):
    def read(content, *span, **options):
        (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_csv(tmp_path / "data.csv", *span, **options)

    return read


def table(header, row):
    """`row` spells step k's line or lines from k and its two readings."""
    return "\n".join([*filter(None, [header]), *(row(k, a, b) for k, (a, b) in enumerate(VALUES))]) + "\n"


TIDY = table("time,a,b", lambda k, a, b: f"{time_of(k)},{a},{b}")
TWO_WAYS = {
    "numbers for ids": (table("t,x,y", lambda k, a, b: f"{k},7,{a}\n{k},9,{b}"), "long form.*--long", {"long": "x"}),
    "numbers for ids, staggered": (
        table("t,x,y", lambda k, a, b: f"{k},7,{a}\n{k}.1,9,{b}"),
        "long form.*--long x",
        {"long": "2"},
    ),
    "a device that was replaced": (
        table("t,device,a,b", lambda k, a, b: f"{k},{'AB'[k // 20]},{a},{b}"),
        "--long none",
        {"long": "none"},
    ),
    "time since boot": (
        table("timestamp,a,b", lambda k, a, b: f"{112_000_000 + 4000 * k},{a},{b}"),
        "--time-format",
        {"time_format": "us"},
    ),
    "no header": (table("", lambda k, a, b: f"{time_of(k)},{a},{b}"), "--header 0", {"header": 0}),
    "a time in parts with unknown names": (
        table("jour,h,a,b", lambda k, a, b: f"{20 + k // 24}/03/2024,{k % 24},{a},{b}"),
        "--time",
        {"time": "jour,h", "time_format": "%d/%m/%Y %H"},
    ),
}


@pytest.mark.parametrize("case", TWO_WAYS)
def test_a_doubtful_shape_is_refused_with_the_option_that_settles_it(read, case):
    content, words, options = TWO_WAYS[case]
    with pytest.raises(InputError, match=words):
        read(content)
    np.testing.assert_array_equal(read(content, **options).values, VALUES)


@pytest.mark.parametrize(
    ("heading", "label"),
    [
        ("status", lambda k: ("ok", "low", "ok", "warn")[k // 10]),
        ("room", lambda k: ("hall", "lab", "hall", "yard")[k // 10]),
        ("weekday", lambda k: ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[k % 7]),
        ("wind", lambda k: "NESW"[int(np.random.default_rng(k).integers(4))]),
        ("sensor", lambda k: "BME280"),
    ],
)
def test_a_label_that_describes_the_row_does_not_make_it_long_form(read, heading, label):
    assert read(table(f"time,{heading},a,b", lambda k, a, b: f"{time_of(k)},{label(k)},{a},{b}")).names == ("a", "b")


def test_a_sensor_that_seldom_reports_is_not_merged_into_another(read):
    content = table("time,sensor,value", lambda k, a, b: f"{k},a,{a}" + (f"\n{k}.2,b,{b}" if k % 20 == 5 else ""))
    np.testing.assert_array_equal(read(content, Span(dt=1)).values[:, 0], VALUES[:, 0])


def test_long_form_with_several_readings_names_each_after_its_sensor(read):
    recording = read(table("time,node,temp,rh", lambda k, a, b: f"{k},n1,{a},{b}\n{k},n2,{b},{a}"))
    assert recording.names == ("n1/temp", "n1/rh", "n2/temp", "n2/rh")
    np.testing.assert_array_equal(recording.values, VALUES[:, [0, 1, 1, 0]])


@pytest.mark.parametrize("name", ["NO", "index", "T", "min", "mm", "response_time", "count"])
def test_a_reading_with_a_name_like_bookkeeping_is_kept(read, name):
    content = table(f"time,{name},b", lambda k, a, b: f"{60 * k},{round(10 * a) - 180},{b}")
    assert read(content).names == (name, "b")


def test_a_counter_is_read_where_it_is_asked_for(read):
    content = table("time,ticks,a,b", lambda k, a, b: f"{time_of(k)},{5 * k},{a},{b}")
    assert read(content).names == ("a", "b")
    assert read(content, columns="tick*,4").names == ("ticks", "b")
    assert read(content, sensors=["ticks"]).names == ("ticks", "a", "b")
    with pytest.raises(InputError, match="--columns 'c' is no column; there are time, ticks, a, b"):
        read(content, columns="c")


def test_the_header_and_the_time_can_be_named(read):
    content = table("time,later,a,b\ntime,time,x,y", lambda k, a, b: f"{k},{time_of(k)},{a},{b}")
    recording = read(content, header=1, time="time")
    assert (recording.names, recording.dt) == (("a", "b"), 1)


def test_rows_with_no_time_can_be_steps(read):
    recording = read(table("a,b", lambda k, a, b: f"{a},{b}"), Span(dt=0.5), time="none")
    np.testing.assert_array_equal(recording.values, VALUES)


def test_a_row_of_units_gives_the_unit_of_time(read):
    assert read(table("time,a,b\nms,degC,%", lambda k, a, b: f"{20 * k},{a},{b}")).dt == 0.02


def test_like_names_are_told_apart_by_the_row_above(read):
    content = table(",hall,,lab,\ntime,temp,rh,temp,rh", lambda k, a, b: f"{k},{a},{b},{b},{a}")
    assert read(content).names == ("hall/temp", "hall/rh", "lab/temp", "lab/rh")


def test_a_header_row_of_numbers_is_no_reading(read):
    np.testing.assert_array_equal(read(TIDY.replace("\n", "\nheight,2,10\n", 1)).values, VALUES)


def test_midnight_may_be_24_00_and_a_dotted_date_may_start_with_its_year(read):
    content = table("time,a,b", lambda k, a, b: f"24.03.{20 + k // 24} {k % 24 + 1}:00,{a},{b}")
    recording, tidy = read(content), read(TIDY)
    assert (recording.start, recording.dt, len(recording)) == (tidy.start + 3600, 3600, 40)


def test_a_compressed_file_that_is_cut_short_is_read_to_its_last_whole_line(read):
    recording = read(gzip.compress(TIDY.encode())[:-60])
    assert 25 < len(recording) < 40
    np.testing.assert_array_equal(recording.values, VALUES[: len(recording)])
    assert "cut short" in recording.notes[0]


def test_a_compressed_file_past_the_limit_is_refused_without_being_held(read):
    packed = gzip.compress(b"0,1\n" * 2**18) * (MAX_UNPACKED_BYTES // 2**18)  # four times the limit
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 256 MiB"):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < MAX_UNPACKED_BYTES / 4
    finally:
        tracemalloc.stop()


def saved(save):
    file = io.BytesIO()
    save(file, VALUES)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"PAR1\x15\x04\x15\xa0", "Parquet"),
        (b"ULog\x01\x12\x35\x01\xff", "ULog.*ulog2csv"),
        (b"MATLAB 5.0 MAT-file, Platform: posix", "MATLAB"),
        (saved(np.save), "NumPy"),
        (saved(np.savez), "NumPy"),
        (gzip.compress(b"\x89HDF\r\n\x1a\n"), "HDF5"),
        (b'[{"time": 0, "a": 1}]', "JSON"),
        (b"header:\n  stamp:\n    sec: 1\n", "add --csv"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_refused_as_what_it_is(read, content, words):
    with pytest.raises(InputError, match=f"data.csv: this is .*{words}"):
        read(content)
