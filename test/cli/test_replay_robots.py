import json

import numpy as np
import pytest
from pytest import approx

from support.recordings import command, log_lines
from support.team_recordings import EPOCH, BagWriter
from support.teams import LANDMARKS, rover, sensor, team

pytest.importorskip("rosbags", reason="bags need the `bags` extra")

RANGES = {"topic": "ranges", "type": "geometry_msgs/msg/PointStamped", "fields": ["point.x"]}
ROVER = rover(
    "r",
    sensor("range", to=["a", "d"], each=True, target="header.frame_id", **RANGES),
    start=[3, 2, 0],
    odometry={"topic": "twist", "type": "geometry_msgs/msg/TwistStamped"},
    truth={"topic": "truth", "type": "geometry_msgs/msg/PoseStamped"},
)


def write_bag(path, *, truth=True):
    """The rover drives along x at 1 m/s for six seconds. Its truth is 0.3 m further north than its readings say."""
    bag = BagWriter()
    for time in np.arange(0, 6.1, 0.2).tolist():
        bag.twist("/twist", EPOCH + time, 1, 0)
        for name in "ad":
            bag.point("/ranges", EPOCH + time, [np.hypot(*np.subtract(LANDMARKS[name], (3 + time, 2)))], name)
        if truth:
            bag.pose("/truth", EPOCH + time, 3 + time, 2.3, 0, 0)
    return bag.write(path)


@pytest.fixture
def replay(scenario, tmp_path):
    path = scenario(model=team(ROVER))
    return lambda bag, *words: command("replay", path, bag, "--policy", "round_robin", "--json", *words)


def test_positions_are_scored_against_the_truth_at_the_end_of_each_step(replay, tmp_path):
    result = replay(write_bag(tmp_path / "bag"), "--log", tmp_path / "run.jsonl")
    assert (result.json["steps"], result.json["rmse"]) == (12, approx(0.3, abs=0.005))
    lines = log_lines(tmp_path / "run.jsonl")
    assert lines[0]["states"] == ["r/x", "r/y", "r/yaw"]
    assert [line["fused"] for line in lines[:2]] == [["r/range/a"], ["r/range/d"]]


def test_a_later_start_is_taken_from_the_truth(replay, tmp_path):
    result = replay(write_bag(tmp_path / "bag"), "--from", EPOCH + 4, "--steps", 1, "--log", tmp_path / "run.jsonl")
    assert log_lines(tmp_path / "run.jsonl")[0]["estimate"][0] == approx(7.5, abs=0.1)
    assert "the truth gives the `start` of r" in result.err


def test_a_run_without_truth_shows_its_prediction_and_the_report_can_score_it_later(replay, tmp_path):
    log, model = tmp_path / "run.jsonl", tmp_path / "model.json"
    blind = replay(write_bag(tmp_path / "blind", truth=False), "--log", log)
    assert (blind.json["rmse"], "no `truth`" in blind.err) == (None, True)
    assert 0 < blind.json["predicted_rmse"] < 0.15

    model.write_text(json.dumps(team(ROVER)))
    words = ["report", log, "-o", tmp_path / "report.html", "--json", "--model", model, "--truth"]
    assert command(*words, write_bag(tmp_path / "bag")).json["runs"][0]["rmse"] == approx(0.3, abs=0.005)
    assert "within the truth" in command(*words, tmp_path / "blind").err
