"""Every test runs on rclpy's messages and on what `rosbags` and the node's in-place reader make of the same bytes."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from geometry_msgs.msg import PointStamped, PoseStamped, Quaternion
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState, LaserScan, NavSatFix, Range, Temperature
from std_msgs.msg import Bool

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.message_fields import FieldReader, targets_of
from sensor_scheduler.problem.messages.covariances import fill_unknown
from sensor_scheduler.problem.messages.geodesy import fix_at, local_metres
from sensor_scheduler.problem.source import Source, parse_source
from sensor_scheduler.ros.message_types import message_type
from sensor_scheduler.ros.scheduler.inputs.cdr_fields import CdrReader

DATUM = (48.0, -4.0, 10.0)


def type_of(message):
    return f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"


def reader(message, *fields, **more):
    return FieldReader(Source("topic", type_of(message), fields, **more))


def fix(status=0, **fields):
    message = NavSatFix(**{"latitude": 48.0, "longitude": -4.0} | fields)
    message.status.status = status
    return message


def path_through(*places):
    path = Path()
    for second, (frame, x) in enumerate(places, 1):
        path.poses.append(pose := PoseStamped())
        pose.header.frame_id, pose.header.stamp.sec, pose.pose.position.x = frame, second, x
    return path


@pytest.fixture(params=["rclpy", "rosbags", "in place"], scope="module")
def received(request):
    if request.param == "rclpy":
        return lambda message: message
    if request.param == "in place":
        return lambda message: CdrReader(type(message))(serialize_message(message))
    typesys = pytest.importorskip("rosbags.typesys", reason="needs the `bags` extra")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)

    def recorded(message):
        # rclpy leaves spare bytes after a message with empty lists, which `rosbags` would refuse.
        definition = store.get_msgdef(type_of(message))
        return definition.deserialize_cdr_le(serialize_message(message)[4:], 0, definition.cls, store)[0]

    return recorded


@pytest.fixture
def readings(received):
    return lambda message, *fields, **more: reader(message, *fields, **more).readings(received(message))


@pytest.fixture
def read(readings):
    def only_reading(*arguments, **more):
        [reading] = readings(*arguments, **more)
        return reading

    return only_reading


def test_paths_reach_nested_numbers_list_entries_and_flags(read):
    odometry = Odometry()
    odometry.twist.twist.angular.z, odometry.pose.covariance[7] = 2.0, 3.0
    odometry.header.stamp.sec, odometry.header.stamp.nanosec = 5, 250_000_000
    values, stamp, covariance, *_ = read(odometry, "twist.twist.angular.z", "pose.covariance[7]")
    assert (list(values), stamp, covariance) == ([2, 3], 5.25, None)
    assert read(LaserScan(ranges=[1.0, 4.0]), "ranges[1]")[:2] == ([4], None)
    assert read(Bool(data=True), "data")[:2] == ([1], None)


@pytest.mark.parametrize(
    ("message", "field", "cause"),
    [
        (fix(-1), "east", "has no fix"),
        (fix(-2), "east", "has not set its status"),
        (fix(latitude=0.0, longitude=0.0), "north", "the fix is empty"),
        (fix(latitude=math.nan), "east", "not a place on Earth"),
        (fix(altitude=math.nan), "up", "no altitude"),
        (Range(range=9.0, max_range=4.0), "range", "nothing is within"),
        (Range(range=math.inf), "range", "nothing is within"),
        (Range(range=-math.inf, min_range=1.0, max_range=1.0), "range", "below the sensor's minimum"),
        (Range(range=math.nan), "range", "range is nan"),
        (LaserScan(range_min=0.1, range_max=5.0, ranges=[0.0]), "ranges[0]", "below the sensor's minimum"),
        (Imu(orientation_covariance=[-1.0] + [0.0] * 8), "orientation.yaw", "does not report orientation"),
        (Imu(orientation=Quaternion(w=0.0)), "orientation.yaw", "orientation is not a rotation"),
    ],
)
def test_an_empty_fix_or_other_non_measurement_is_nan_with_its_cause(read, message, field, cause):
    reading = read(message, field, datum=DATUM if isinstance(message, NavSatFix) else None)
    assert np.isnan(reading.values).all() and cause in reading.problem


def test_what_a_message_does_measure_is_kept_beside_what_it_does_not(read):
    imu = Imu(orientation_covariance=[-1.0] + [0.0] * 8)
    assert read(imu, "angular_velocity.z").problem is None
    assert read(Range(range=9.0), "range").values == [9]  # a driver that leaves the limits at zero
    assert read(fix(-1), "status.status").values == [-1]


def test_roll_pitch_and_yaw_come_from_a_quaternion_of_any_length(read):
    for angles in np.random.default_rng(0).uniform(-1, 1, (5, 3)) * [3.1, 1.5, 3.1]:
        x, y, z, w = -2 * Rotation.from_euler("xyz", angles).as_quat()
        imu = Imu(orientation=Quaternion(x=x, y=y, z=z, w=w))
        assert read(imu, "orientation.roll", "orientation.pitch", "orientation.yaw").values == pytest.approx(angles)


def test_a_joint_is_found_by_name_and_a_message_without_it_is_no_reading(read, readings):
    field = "velocity[name=left.wheel-1]"
    assert read(JointState(name=["caster", "left.wheel-1"], velocity=[7.0, 2.0]), field).values == [2]
    assert readings(JointState(name=["pan", "tilt"], velocity=[0.0, 0.0]), field) == []
    assert readings(JointState(name=["left.wheel-1"], position=[1.0]), field) == []


def test_stamp_arrival_ignores_the_header(read):
    point = PointStamped()
    point.header.stamp.sec = 12
    assert (read(point, "point.x").stamp, read(point, "point.x", stamp="arrival").stamp) == (12, None)


def test_a_list_gives_a_reading_for_each_entry_with_its_target_and_stamp(readings, received):
    path, target = path_through(("mast", 1.0), ("/barn", 2.0)), "poses[*].header.frame_id"
    found = readings(path, "poses[*].pose.position.x", "header.stamp.nanosec", target=target)
    assert [(list(r.values), r.target, r.stamp) for r in found] == [([1, 0], "mast", 1), ([2, 0], "barn", 2)]
    assert targets_of(received(path), target) == ["mast", "barn"]
    assert targets_of(received(LaserScan(intensities=[7.0])), "intensities[*]") == ["7"]
    assert readings(Path(), "poses[*].pose.position.x", target=target) == []
    with pytest.raises(InputError, match="unequal lengths"):
        readings(JointState(name=["a"], effort=[1.0, 2.0]), "effort[*]", target="name[*]")


def usual_reader(kind, measures, rows):
    return FieldReader(parse_source({"topic": "t", "type": kind}, "sensor", rows, measures=measures, datum=DATUM))


def test_every_usual_field_exists_in_its_type():
    from sensor_scheduler.problem.messages.usual_fields import _LAYOUTS

    for kind, layout in _LAYOUTS.items():
        for measures, fields in layout._asdict().items():
            if fields:
                usual_reader(kind, measures, len(fields)).check(message_type(kind)())


def test_odometry_and_truth_need_no_fields(received):
    odometry = Odometry()
    odometry.twist.twist.linear.x, odometry.twist.twist.angular.z, odometry.pose.pose.position.y = 1.0, 2.0, 3.0
    odometry.pose.pose.orientation = Quaternion(z=math.sin(0.25), w=math.cos(0.25))

    def read(message, measures, rows):
        return usual_reader(type_of(message), measures, rows).readings(received(message))[0]

    assert list(read(odometry, "odometry", 2).values) == [1, 2]
    assert read(odometry, "truth", 3).values == pytest.approx([0, 3, 0.5])
    truth = read(PointStamped(), "truth", 3)
    assert truth.values == pytest.approx([0, 0, math.nan], nan_ok=True) and truth.problem is None
    odometry.header.frame_id = "map_ned"
    assert "north, east and down" in read(odometry, "pose", 3).problem


@pytest.mark.parametrize("z", [0.0, -1.0, math.nan, 1e30, math.inf])
def test_an_unused_axis_of_a_covariance_leaves_the_others_alone(read, z):
    odometry = Odometry()
    odometry.pose.covariance[[0, 1, 6, 7, 14, 2]] = 1e6, 5, 5, 2, z, z
    V = read(odometry, *(f"pose.pose.position.{axis}" for axis in "xyz"), message_covariance=True).covariance
    assert fill_unknown(V, np.eye(3) + 2).tolist() == [[1e6, 5, 0], [5, 2, 0], [0, 0, 1e12 if z > 1 else 3]]


def test_impossible_correlations_are_dropped_and_the_variances_kept(read):
    odometry = Odometry()
    odometry.pose.covariance[[0, 1, 6, 7]] = 1, 9, 9, 2
    V = read(odometry, "pose.pose.position.x", "pose.pose.position.y", message_covariance=True).covariance
    assert V.tolist() == [[1, 0], [0, 2]]


def test_a_fix_becomes_metres_east_north_and_up_of_the_datum(read):
    place = fix(latitude=48.001, longitude=-3.999, altitude=12.0)
    # The meridian's radius of curvature there is 6,370,736 m, and the parallel's radius 4,275,707 m.
    east, north = math.radians(0.001) * np.array([4_275_707, 6_370_736])
    assert read(place, "north", "east", "up", datum=DATUM).values == pytest.approx([north, east, 2], abs=0.005)
    place.altitude = math.nan
    assert read(place, "east", "up", datum=DATUM).values == pytest.approx([east, math.nan], abs=0.005, nan_ok=True)


def test_local_metres_cross_the_date_line_and_refuse_a_place_off_the_globe():
    assert local_metres((0, -179.9995, 0), (0, 179.9995, 0))[0] == pytest.approx(111.319, abs=1e-3)
    assert all(map(math.isnan, (*local_metres((math.inf, 0, 0), DATUM), *local_metres((91, 0, 0), DATUM))))


def test_a_fix_can_be_made_for_any_local_place():
    assert local_metres(fix_at((9000, -4000, 30), DATUM), DATUM) == pytest.approx((9000, -4000, 30), abs=1e-4)


def test_the_messages_own_covariance_is_cut_to_the_fields_in_their_order(read):
    odometry, imu, place = Odometry(), Imu(), fix(position_covariance_type=2)
    odometry.pose.covariance = (np.diag([1.0, 2, 3, 4, 5, 6]) + 0.5).ravel()
    odometry.twist.covariance = np.diag([7.0, 8, 9, 10, 11, 12]).ravel()
    imu.linear_acceleration_covariance = place.position_covariance = np.diag([1.0, 2, 3]).ravel()

    def covariance(message, *fields, **more):
        return read(message, *fields, message_covariance=True, **more).covariance

    fields = ("pose.pose.position.y", "twist.twist.angular.z", "pose.pose.position.x")
    assert covariance(odometry, *fields).tolist() == [[2.5, 0, 0.5], [0, 12, 0], [0.5, 0, 1.5]]
    assert covariance(odometry, "pose.pose.orientation.yaw") == [[6.5]]
    assert covariance(imu, "linear_acceleration.z") == [[3]]
    assert covariance(place, "north", datum=DATUM) == [[2]]
    assert covariance(Temperature(variance=0.25), "temperature") == [[0.25]]

    place.position_covariance_type = 0
    assert covariance(place, "north", datum=DATUM) is None
    assert covariance(imu, "angular_velocity.x") is None
    assert covariance(Temperature(variance=math.nan), "temperature") is None


@pytest.mark.parametrize(
    ("message", "field", "more", "words"),
    [
        (Odometry(), "pose.position.x", {}, "has no pose.position"),
        (Odometry(), "twist.twist.linaer.x", {}, "did you mean 'linear'"),
        (Odometry(), "twist.twist.linear", {}, "is not a number; it has the fields x, y, z"),
        (Odometry(), "child_frame_id", {}, "is not a number"),
        (Odometry(), "child_frame_id[0]", {}, r"has no child_frame_id\[0\]"),
        (Odometry(), "pose.covariance[36]", {}, "the list has 36 entries"),
        (Odometry(), "pose.covariance.size", {}, "has no pose.covariance.size"),
        (Odometry(), "get_fields_and_field_types", {}, "has no get_fields"),
        (Odometry(), "pose.pose.orientation.z", {"message_covariance": True}, "has none for pose.pose.orientation.z"),
        (Range(), "max_range", {"message_covariance": True}, "has none for max_range"),
        (Odometry(), "header[*].x", {}, "header is not a list"),
        (Odometry(), "pose.pose.position.yaw", {}, "has no pose.pose.position.yaw"),
        (Range(), "range", {"target": "header"}, "target: .* neither a text nor a number"),
        (NavSatFix(), "east", {}, "needs `datum"),
        (NavSatFix(), "latitude", {"datum": DATUM}, "datum is only for"),
    ],
)
def test_a_field_that_the_type_lacks_is_refused_from_an_empty_message(message, field, more, words):
    with pytest.raises(InputError, match=words):
        reader(message, field, **more).check(message)


def test_an_entry_of_a_list_of_any_length_is_judged_only_by_a_real_message(read):
    reader(LaserScan(), "ranges[3]").check(LaserScan())
    with pytest.raises(InputError, match="the list has 1 entries"):
        read(LaserScan(ranges=[1.0]), "ranges[3]")
