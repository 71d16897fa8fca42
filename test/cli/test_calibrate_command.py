import json

import pytest
import yaml

from sensor_scheduler.problem.scenario import read_scenario
from support.recordings import command
from support.team_recordings import BagWriter, recorded
from support.teams import rover, sensor, team

pytest.importorskip("rosbags", reason="reading a bag needs rosbags")

ROUGH = """
model:
  dt: 0.5
  landmarks: {a: [0, 0], b: [10, 0], c: [10, 8, 2], d: [-3, 9]}
  robots:
    - &rover
      name: r
      motion: unicycle
      start: [3, 2, 0.4]
      odometry: {topic: odom, type: geometry_msgs/msg/TwistStamped}
      truth: {topic: mocap, type: geometry_msgs/msg/PoseStamped}
      sensors:
        - &radio {name: uwb, measures: range, to: [a, b, c, d], sigma: 0.3, energy: 3, topic: ranges,
                  type: geometry_msgs/msg/PointStamped, fields: [point.x], target: header.frame_id}
    - {name: twin, motion: unicycle, odometry: {topic: idle, type: nav_msgs/msg/Odometry}, sensors: [*radio]}
budget: {per_step: 1}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, bag = tmp_path_factory.mktemp("calibrate"), BagWriter()
    recording = recorded(team(rover("r", sensor("range", 0.05, to=["*"], scale=1.07), speed=1)), 40)
    for reading in recording.readings:
        bag.point("/ranges", reading.stamp, reading.values, reading.target)
    for twist in recording.odometry:
        bag.twist("/odom", twist.stamp, *twist.values)
    for stamp, (x, y, _, yaw) in zip(recording.truth["r"].stamps, recording.truth["r"].poses, strict=True):
        bag.pose("/mocap", stamp, x, y, 0, yaw)
    bag.write(folder / "bag")
    (folder / "rough.yaml").write_text(ROUGH)
    return folder


def fit(folder, *options, model="rough.yaml", data="bag", output="fitted.yaml"):
    return command("fit", folder / data, "--model", folder / model, "-o", folder / output, *options)


def test_the_same_document_comes_back_with_its_numbers_learned(folder):
    result = fit(folder)
    assert "scale: 1 -> 1.0" in result.out
    assert "twin: every key" in result.out
    assert "the bag has nothing for the odometry of twin" in result.err
    radio, _ = read_scenario(folder / "fitted.yaml").model.devices
    assert (radio.scale[0], radio.energy) == pytest.approx((1.07, 3), abs=0.01)
    fitted, rough = yaml.safe_load((folder / "fitted.yaml").read_text()), yaml.safe_load(ROUGH)
    assert fitted["budget"] == rough["budget"]
    assert fitted["model"]["robots"][1] == rough["model"]["robots"][1]


def test_json_lists_the_changes_and_the_accuracy(folder):
    result = json.loads(fit(folder, "--json").out)
    assert {"owner": "r/uwb", "key": "scale", "before": 1, "after": pytest.approx(1.07, abs=0.01)} in result["changes"]
    assert len(result["accuracy"][0]["real"]) == len(result["schedules"])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"output": "rough.yaml"}, "is an input too"),
        ({"model": "matrices.json"}, "takes a document of `robots`"),
        ({"data": "matrices.json"}, "needs a bag"),
    ],
)
def test_the_wrong_files_are_refused_and_nothing_is_lost(folder, files, cause):
    (folder / "matrices.json").write_text(
        json.dumps({"A": [[1]], "W": 1, "P0": 1, "sensors": [{"name": "s", "C": [[1]], "V": 1}]})
    )
    result = fit(folder, **files)
    assert result.status
    assert cause in result.err
    assert (folder / "rough.yaml").read_text() == ROUGH
