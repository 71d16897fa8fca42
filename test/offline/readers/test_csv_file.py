from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.csv_file import read_csv
from sensor_scheduler.offline.readers.recording import Span

FIRST = datetime(2024, 1, 31, 22, tzinfo=timezone.utc)
NAMES = ("température", "007")
VALUES = [[1.5, 1013.25], [-2.5, np.nan], [3.0, 998.5], [4.25, 1001.0]]
CLEAN = """\
time,température,007
2024-01-31T22:00:00,1.5,1013.25
2024-01-31T23:00:00,-2.5,
2024-02-01T00:00:00,3,998.5
2024-02-01T01:00:00,4.25,1001
"""
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "data.csv"

    def read(content, *span, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_csv(path, *span, **options)

    return read


def lines(*rows):
    return "\n".join(rows) + "\n"


def with_times(spell, heading="time"):
    rows = [f"{spell(FIRST + timedelta(hours=k))},{row.split(',', 1)[1]}" for k, row in enumerate(ROWS)]
    return lines(HEADER.replace("time", heading), *rows)


def assert_clean(recording):
    assert (recording.names, recording.start, recording.dt) == (NAMES, FIRST.timestamp(), 3600)
    np.testing.assert_array_equal(recording.values, VALUES)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1013,25", "1.013,25").replace("1001", "1.001"),
    "thousands spaces": EUROPEAN.replace("1013,25", "1\u202f013,25"),
    "thousands commas": CLEAN.replace("1013.25", '"1,013.25"'),
    "quoted decimal commas": lines(*(",".join(f'"{c}"' for c in row.split(";")) for row in EUROPEAN.splitlines())),
    "sep line": "sep=;\n" + EUROPEAN,
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace("-2.5,", "-2.5,NA").replace(",", "   "),
    "title": "Greenhouse 4\n\n" + CLEAN,
    "padded title with dates": lines("Date,2024-02-02,", "2024-02-02,,", ",,") + CLEAN,
    "units row": lines(HEADER, ",°C,-", *ROWS),
    "comments": lines("# exported", HEADER, *ROWS[:2], "# restart", *ROWS[2:]),
    "blank rows": lines(HEADER, "", ROWS[0], ",,", "  ", *ROWS[1:], ""),
    "two files joined": lines(HEADER, *ROWS[:3], HEADER, *ROWS[2:]),
    "footer": CLEAN + "Mean,1.56,1004.25\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "last empty cell left off": CLEAN.replace("-2.5,", "-2.5"),
    "torn last line": CLEAN + "2024-02-01T02:00:00,5",
    "newest first": lines(HEADER, *ROWS[::-1]),
    "shuffled": lines(HEADER, ROWS[2], ROWS[0], ROWS[3], ROWS[1]),
    "one time over two rows": CLEAN.replace("3,998.5", "3,\n2024-02-01T00:00:00,,998.5"),
    "row numbers": lines("," + HEADER, *(f"{k},{row}" for k, row in enumerate(ROWS))),
    "time last": lines(*("{1},{0}".format(*row.split(",", 1)) for row in [HEADER, *ROWS])),
    "unnamed time column": CLEAN.replace("time", ""),
    "column of remarks": lines(HEADER + ",remark", *(row + ",fine" for row in ROWS)),
    "minus sign": CLEAN.replace("-2.5", "−2.5"),
    "exponent": CLEAN.replace("4.25", "425E-2"),
    **{f"absent as {word}": CLEAN.replace("-2.5,", f"-2.5,{word}") for word in ("NA", "#N/A", "nan", "-", "inf")},
    "zone": with_times(lambda t: t.astimezone(timezone(timedelta(hours=1))).isoformat()),
    "Z": with_times(lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z"),
    "day first": with_times(lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "month first, with AM": with_times(lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"),
    "dotted date": with_times(lambda t: f"{t:%d.%m.%y %H:%M}"),
    "short year": with_times(lambda t: f"{t:%m/%d/%y %H:%M}"),
    "month name": with_times(lambda t: f'"{t:%b %d, %Y %H:%M}"'),
    "digits only": with_times(lambda t: f"{t:%Y%m%d%H%M}"),
    "date and time apart": with_times(lambda t: f"{t:%Y-%m-%d,%H:%M}", "date,time"),
    **{f"epoch times {scale}": with_times(lambda t, s=scale: int(t.timestamp()) * s) for scale in (1, 10**3, 10**9)},
}


def test_a_clean_file_needs_no_notes(read):
    assert_clean(read(CLEAN))
    assert read(CLEAN).notes == ()


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, how):
    assert_clean(read(SAVED[how]))


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("Windows-1252", "--encoding"),
        ("title", "left out: 1"),
        ("footer", "line 6"),
        ("torn last line", "cut short"),
        ("column of remarks", "remark"),
        ("epoch times 1000", "read as ms"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(read, how, words):
    assert words in " ".join(read(SAVED[how]).notes)


def test_missing_rows_become_empty_steps(read):
    recording = read(lines(HEADER, ROWS[0], *ROWS[2:]))
    np.testing.assert_array_equal(recording.values, [VALUES[0], [np.nan, np.nan], *VALUES[2:]])
    assert "1 of 4 steps" in recording.notes[0]


def test_names_that_are_all_digits_are_a_header(read):
    for corner in ("time", "", "when"):
        assert read(lines(f"{corner},22016001,007", "0,1,2", "1,3,4")).names == ("22016001", "007")


def test_a_unit_in_the_heading_scales_the_times(read):
    assert read(lines("time (ms),a", "0,1", "250,2", "500,3")).dt == 0.25


DAILY = lines("date,a", *(f"{day:02}/03/2024,{day}" for day in range(1, 11)))
CYRILLIC = CLEAN.replace("température", "крыша").encode("cp1251")
SERIAL = with_times(lambda t: f"{t.timestamp() / 86400 + 25569:.8f}")
THOUSANDS = lines("time;a", "0;1.234", "1;2.345")


@pytest.mark.parametrize(
    ("content", "option", "settled"),
    [
        (DAILY, {"time_format": "%d/%m/%Y"}, lambda recording: recording.dt == 86400),
        (CYRILLIC, {"encoding": "cp1251"}, lambda recording: recording.names[0] == "крыша"),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}, lambda recording: recording.names == NAMES),
        (SERIAL, {"time_format": "excel"}, lambda recording: recording.start == FIRST.timestamp()),
        (THOUSANDS, {"decimal": ","}, lambda recording: recording.values[0, 0] == 1234),
        (THOUSANDS, {"decimal": "."}, lambda recording: recording.values[0, 0] == 1.234),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_option_that_settles_it(read, content, option, settled):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        read(content)
    assert settled(read(content, **option))


def test_hourly_rows_show_whether_the_day_comes_first(read):
    hours = [datetime(2024, 3, 1, tzinfo=timezone.utc) + timedelta(hours=k) for k in range(60)]
    for pattern in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        recording = read(lines("time,a", *(f"{hour:{pattern}},1" for hour in hours)))
        assert (recording.start, len(recording)) == (hours[0].timestamp(), 60)
        assert "evenly spaced" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (lines(*ROWS), "header"),
        (lines("a", "1", "2"), "only one column"),
        (lines(HEADER, ROWS[0]), "two different times"),
        (CLEAN.replace("4.25", "4.25 °C"), "line 5, column 'température': '4.25 °C' is not a number"),
        (CLEAN.replace("4.25", "1_0"), "not a number"),
        (CLEAN.replace("4.25", "4,25"), "line 5 has 4 cells.*decimal comma"),
        (EUROPEAN.replace("4,25", "4.25"), "line 5.*',' as its decimal mark"),
        (CLEAN.replace("007", "température"), "repeats 'température'"),
        (CLEAN.replace("température", ""), "name of column 2 is missing"),
        (CLEAN.replace("T23", "T25"), "line 3: .* is not a time"),
        (CLEAN.replace("2024-01-31T22:00:00", "soon"), "line 2: 'soon' is not a time"),
        (CLEAN.replace("T01", "T00"), "lines 4 and 5 give different readings"),
        (CLEAN.replace("T01:00:00", "T01:00:00+02:00"), "line 5.*time zone"),
        (CLEAN.replace("2024-02-01T01", "2042-02-01T01"), "longest gap"),
        (with_times(lambda t: f"{t:%H:%M}"), "line 4.*midnight"),
        (CLEAN.replace("998", "9\x008"), "line 4 has a zero byte"),
        (lines("t,a", "0,1", "1e-300,2"), "two different times"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, content, words):
    with pytest.raises(InputError, match=f"data.csv: .*{words}"):
        read(content)


@pytest.mark.parametrize(
    ("how", "time"),
    [("day first", "01/02/2024 00:00"), ("day first", "2024-02-01"), ("zone", "2024-02-01T01:00"), ("Z", "1706745600")],
)
def test_from_is_inclusive_and_until_is_exclusive_in_the_files_own_spelling_and_zone(read, how, time):
    np.testing.assert_array_equal(read(SAVED[how], Span(until=time)).values, VALUES[:2])
    np.testing.assert_array_equal(read(SAVED[how], Span(start=time)).values, VALUES[2:])


def test_a_span_outside_the_recording_says_what_it_covers(read):
    with pytest.raises(InputError, match="runs from 2024-01-31T22:00:00Z to 2024-02-01T01:00:00Z"):
        read(CLEAN, Span(start="2025-01-01"))


PIECES = [*(piece.encode() for piece in ',;\t\n\r"#-+:./e0 9é'), b"\xff", b"\0", b"time", b"1e999", b"31/12/99", b"PM"]
EDITS = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 30), st.sampled_from([b"", *PIECES])), max_size=5)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(SAVED)), EDITS)
def test_a_damaged_file_gives_a_recording_or_our_own_error(read, how, edits):
    data = bytearray(SAVED[how].encode() if isinstance(SAVED[how], str) else SAVED[how])
    for place, length, piece in edits:
        data[place : place + length] = piece
    try:
        recording = read(bytes(data))
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert recording.values.shape[1] == len(set(recording.names)) > 0
        assert recording.dt > 0
        assert not np.isinf(recording.values).any()
