import io
import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.storage import step_log
from sensor_scheduler.online.storage.step_log import StepLog, read_log
from support.missions import run, start, walks

SAMPLE = Path(__file__).parents[2] / "samples" / "log_format_1.jsonl"


@pytest.fixture(scope="module")
def records():
    return run(start(walks(["température 1", "007"]), {"battery": 5, "steps": 5}, policy="round_robin"), 4)


def write(path, records, **options):
    with StepLog(path, **options) as log:
        for record in records:
            log.write(record)
    return log


def steps_in(path):
    return [record.step for record in read_log(path)]


def test_stored_sample_still_reads():
    first, second = read_log(SAMPLE)
    assert (first.step, first.stamp, first.active, first.fused) == (0, 100, ("b",), ("b",))
    assert (first.solver, first.status, first.gap, first.energy_left) == ("native", "optimal", 0, {"all sensors": 4})
    assert first.variance.tolist() == [1, 0.75]
    assert (second.objective, second.spent, second.extra) == (None, None, {"error": 0.25})


def test_records_read_back_as_they_were_written(tmp_path, records):
    write(tmp_path / "log", records)
    assert [record.to_json() for record in read_log(tmp_path / "log")] == [record.to_json() for record in records]


def test_numbers_that_are_not_finite_are_written_as_null(records):
    record = replace(records[0], estimate=np.array([np.nan, 1]), gap=np.inf, extra={"error": np.float64("nan")})
    line = json.loads(record.to_json(), parse_constant=pytest.fail)
    assert (line["estimate"], line["gap"], line["error"]) == ([None, 1], None, None)


def test_whole_lines_of_a_log_cut_at_any_byte_still_read(tmp_path):
    data, path = SAMPLE.read_bytes(), tmp_path / "log"
    for length in range(data.index(b"\n"), len(data) - 1):
        path.write_bytes(data[:length] + b"\0" * (length % 3))
        assert steps_in(path) == [0]


def test_log_resumed_after_a_torn_line_loses_only_that_line(tmp_path, records):
    path = tmp_path / "log"
    write(path, records[:2])
    path.write_bytes(path.read_bytes()[:-30])
    write(path, records[2:], append=True)
    assert steps_in(path) == [0, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_log_saved_again_by_an_editor_reads_the_same(tmp_path, encoding):
    (tmp_path / "log").write_bytes(SAMPLE.read_text().replace("\n", "\r\n\r\n").encode(encoding))
    assert steps_in(tmp_path / "log") == [0, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no step record"),
        ("time,a\n1,2", "line 1 is not a step record"),
        ('{"step": "x"}', "`step`"),
        ("[1]", "object"),
        ('{"step": 0, "active": ["{"]},', "not JSON"),
        ('{"step": 0, "stamp": NaN}', "`stamp`"),
    ],
)
def test_file_that_is_no_log_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path / "log")


def test_disk_that_fills_in_mid_line_is_reported_and_the_log_resumes(tmp_path, records, monkeypatch):
    class SmallDisk(io.FileIO):
        space = len(records[0].to_json()) + 20

        def write(self, data):
            if not SmallDisk.space:
                raise OSError(28, "No space left on device")
            count = super().write(data[: SmallDisk.space])
            SmallDisk.space -= count
            return count

    monkeypatch.setattr(io, "FileIO", SmallDisk)
    with StepLog(tmp_path / "log") as log:
        for record in records[:3]:
            log.write(record)
        assert "No space left on device" in log.error
        SmallDisk.space = 10**6
        log.write(records[3])
    assert steps_in(tmp_path / "log") == [0, 3]
    assert log.lost == 2 and "lacks some steps" in log.error


def test_log_that_cannot_be_opened_stops_a_command_but_not_a_node(tmp_path, records):
    with pytest.raises(InputError, match="cannot write the log"):
        StepLog(tmp_path / "missing" / "log")
    log = StepLog(tmp_path / "missing" / "log", background=True)
    log.write(records[0])
    log.close(timeout=60)
    assert "No such file" in log.error


def test_hung_disk_neither_blocks_the_writer_nor_grows_its_queue(tmp_path, records, monkeypatch):
    release = threading.Event()

    class HungDisk(io.FileIO):
        def write(self, data):
            release.wait(60)
            return super().write(data)

    monkeypatch.setattr(io, "FileIO", HungDisk)
    monkeypatch.setattr(step_log, "_QUEUE_LENGTH", 5)
    log = StepLog(tmp_path / "log", background=True)
    for step in range(50):
        log.write(replace(records[0], step=step))
    release.set()
    log.close(timeout=60)
    assert steps_in(tmp_path / "log")[-5:] == [45, 46, 47, 48, 49]
    assert log.lost + len(steps_in(tmp_path / "log")) == 50 and log.lost >= 44
