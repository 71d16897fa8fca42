"""Every test runs on rclpy's messages and on those that `rosbags` makes of the same bytes."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, LaserScan, NavSatFix, Range, Temperature
from std_msgs.msg import Bool

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.message_fields import FieldReader, local_metres
from sensor_scheduler.problem.source import Source

DATUM = (48.0, -4.0, 10.0)


def type_of(message):
    return f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"


def reader(message, *fields, **more):
    return FieldReader(Source("topic", type_of(message), fields, **more))


@pytest.fixture(params=["rclpy", "rosbags"], scope="module")
def read(request):
    if request.param == "rclpy":
        return lambda message, *fields, **more: reader(message, *fields, **more).read(message)
    typesys = pytest.importorskip("rosbags.typesys", reason="needs the `bags` extra")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    return lambda message, *fields, **more: reader(message, *fields, **more).read(
        store.deserialize_cdr(serialize_message(message), type_of(message))
    )


def test_paths_reach_nested_numbers_list_entries_and_flags(read):
    odometry = Odometry()
    odometry.twist.twist.angular.z, odometry.pose.covariance[7] = 2.0, 3.0
    odometry.header.stamp.sec, odometry.header.stamp.nanosec = 5, 250_000_000
    values, stamp, covariance = read(odometry, "twist.twist.angular.z", "pose.covariance[7]")
    assert (list(values), stamp, covariance) == ([2, 3], 5.25, None)
    assert read(LaserScan(ranges=[1.0, 4.0]), "ranges[1]")[:2] == ([4], None)
    assert read(Bool(data=True), "data")[:2] == ([1], None)


def test_what_a_message_marks_as_no_measurement_is_nan(read):
    fix, imu = NavSatFix(), Imu()
    fix.status.status, imu.angular_velocity_covariance[0] = -1, -1.0
    scan = LaserScan(range_min=0.1, range_max=5.0, ranges=[0.0, 2.0])
    assert np.isnan(read(fix, "east", datum=DATUM).values).all()
    assert np.isnan(read(Range(range=9.0, max_range=4.0), "range").values).all()
    assert list(np.isnan(read(imu, "angular_velocity.x", "linear_acceleration.x").values)) == [True, False]
    assert list(np.isnan(read(scan, "ranges[0]", "ranges[1]").values)) == [True, False]
    assert read(Range(range=9.0), "range").values == [9]  # a driver that leaves the limits at zero


def test_a_fix_becomes_metres_east_north_and_up_of_the_datum(read):
    fix = NavSatFix(latitude=48.001, longitude=-3.999, altitude=12.0)
    # The meridian's radius of curvature there is 6,370,736 m, and the parallel's radius 4,275,707 m.
    east, north = math.radians(0.001) * np.array([4_275_707, 6_370_736])
    assert read(fix, "north", "east", "up", datum=DATUM).values == pytest.approx([north, east, 2], abs=0.005)
    fix.altitude = math.nan
    assert read(fix, "east", "up", datum=DATUM).values == pytest.approx([east, math.nan], abs=0.005, nan_ok=True)


def test_local_metres_cross_the_date_line_and_refuse_a_place_off_the_globe():
    assert local_metres((0, -179.9995, 0), (0, 179.9995, 0))[0] == pytest.approx(111.319, abs=1e-3)
    assert all(map(math.isnan, (*local_metres((math.inf, 0, 0), DATUM), *local_metres((91, 0, 0), DATUM))))


def test_the_messages_own_covariance_is_cut_to_the_fields_in_their_order(read):
    odometry, imu, fix = Odometry(), Imu(), NavSatFix(position_covariance_type=2)
    odometry.pose.covariance = (np.diag([1.0, 2, 3, 4, 5, 6]) + 0.5).ravel()
    odometry.twist.covariance = np.diag([7.0, 8, 9, 10, 11, 12]).ravel()
    imu.linear_acceleration_covariance = fix.position_covariance = np.diag([1.0, 2, 3]).ravel()

    def covariance(message, *fields, **more):
        return read(message, *fields, message_covariance=True, **more).covariance

    fields = ("pose.pose.position.y", "twist.twist.angular.z", "pose.pose.position.x")
    assert covariance(odometry, *fields).tolist() == [[2.5, 0, 0.5], [0, 12, 0], [0.5, 0, 1.5]]
    assert covariance(imu, "linear_acceleration.z") == [[3]]
    assert covariance(fix, "north", datum=DATUM) == [[2]]
    assert covariance(Temperature(variance=0.25), "temperature") == [[0.25]]

    fix.position_covariance_type = 0
    assert covariance(fix, "north", datum=DATUM) is None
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
