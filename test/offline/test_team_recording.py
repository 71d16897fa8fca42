import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.recording import Span
from sensor_scheduler.offline.team_recording import Truth, Twist, read_team_recording
from sensor_scheduler.problem.system import parse_system
from support.team_recordings import EPOCH, BagWriter
from support.teams import drone, rover, sensor, team

pytest.importorskip("rosbags", reason="reading a bag needs rosbags")

POINT = {"type": "geometry_msgs/msg/PointStamped"}
RADIO = sensor("range", to=["a", "b"], topic="ranges", fields=["point.x"], target="header.frame_id", **POINT)
ODOMETRY = {"topic": "odom", "type": "geometry_msgs/msg/TwistStamped"}
TRUTH = {"topic": "mocap", "type": "geometry_msgs/msg/PoseStamped"}


def read(bag, tmp_path, *robots, **options):
    return read_team_recording(bag.write(tmp_path / "bag"), parse_system(team(*robots)), **options)


@pytest.fixture
def bag():
    bag = BagWriter()
    for seconds, target, metres in [(3, "a", 3.0), (1, "/b/antenna", 1.0), (2, "stray", 2.0), (4, "a", np.nan)]:
        bag.point("/ranges", EPOCH + seconds, [metres], target)
    for seconds, yaw in enumerate([3.0, -3.0, -2.5]):
        bag.twist("/odom", EPOCH + seconds + 0.5, seconds, 0.1)
        bag.pose("/mocap", EPOCH + seconds, seconds, 0, 7, yaw)
    return bag


def test_messages_come_by_stamp_and_those_left_out_are_named(bag, tmp_path):
    recording = read(bag, tmp_path, rover("r", RADIO, odometry=ODOMETRY, truth=TRUTH))
    events = [(one.stamp - EPOCH, isinstance(one, Twist) or one.target, one.values[0]) for one in recording.events()]
    assert events == [(0.5, True, 0), (1, "b", 1), (1.5, True, 1), (2.5, True, 2), (3, "a", 3)]
    np.testing.assert_allclose(recording.truth["r"].at([EPOCH + 0.5]), [[0.5, 0, np.nan, np.pi]])
    assert len(recording.notes) == 2
    assert "not in its `to`: 'stray'" in recording.notes[1]


def test_an_empty_list_of_detections_says_that_the_sensor_saw_nothing(bag, tmp_path):
    bag.add("/tags", EPOCH + 2, bag.make("geometry_msgs/PoseArray", bag.header(EPOCH + 1), []))
    camera = sensor("range", to=["a"], topic="tags", type="geometry_msgs/msg/PoseArray", fields=["poses[*].position.x"])
    (reading,) = read(bag, tmp_path, rover("r", camera)).readings
    assert (reading.stamp, reading.target, len(reading.values)) == (EPOCH + 1, None, 0)


def test_a_span_cuts_readings_and_odometry(bag, tmp_path):
    recording = read(bag, tmp_path, rover("r", RADIO, odometry=ODOMETRY), span=Span(str(EPOCH + 1), str(EPOCH + 3)))
    assert (recording.start, recording.end) == (EPOCH + 1, EPOCH + 2.5)


def test_a_flying_robots_truth_has_its_height(bag, tmp_path):
    assert read(bag, tmp_path, drone("q", RADIO, dimensions=3, truth=TRUTH)).truth["q"].poses[0, 2] == 7


def test_truth_is_not_invented_in_its_gaps():
    stamps = np.array([0, 0.1, 0.2, 0.3, 5, 5.1])
    found = Truth(stamps, np.tile(stamps[:, None], 4)).at([-1, 0, 0.15, 2, 5, 9])[:, 0]
    np.testing.assert_allclose(found, [np.nan, 0, 0.15, np.nan, 5, np.nan])


def test_a_mount_is_followed_down_the_static_transforms(bag, tmp_path):
    bag.static("base_footprint", "base_link", 9, 9, 9, 1)
    bag.static("base_link", "mast", 0.2, 0, 0.5, np.pi / 2)
    bag.static("mast", "antenna", 0.1, 0, 0, 0.1)
    robot = rover("r", RADIO | {"frame": "antenna"}, RADIO | {"name": "other", "frame": "nowhere"})
    recording = read(bag, tmp_path, robot)
    assert recording.mounts == {"r/range": pytest.approx((0.2, 0.1, np.pi / 2 + 0.1, 0.5))}
    assert "r/other: the bag's /tf_static does not tie nowhere" in recording.notes[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"topic": "uwb"}, "is in the bag. It has /mocap"),
        ({"fields": ["point.w"]}, "has no point.w"),
        ({"to": ["c", "d"]}, "no usable messages on /ranges.*not in its `to`"),
    ],
)
def test_a_bag_that_gives_nothing_is_refused_with_the_cause(bag, tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(bag, tmp_path, rover("r", RADIO | keys, truth=TRUTH))
