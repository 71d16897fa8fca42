"""Where the stock messages keep what a robot's sensors measure, so that a document need not say."""

from typing import NamedTuple

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
LOCAL_AXES = ("east", "north", "up")


class _Layout(NamedTuple):
    position: tuple[str, ...] = ()
    heading: tuple[str, ...] = ()
    velocity: tuple[str, ...] = ()
    turn_rate: tuple[str, ...] = ()
    range: tuple[str, ...] = ()
    bearing: tuple[str, ...] = ()


def _vector(at: str) -> tuple[str, ...]:
    return f"{at}x", f"{at}y", f"{at}z"


def _pose(at: str) -> dict[str, tuple[str, ...]]:
    return {"position": _vector(f"{at}position."), "heading": (f"{at}orientation.yaw",)}


def _twist(at: str) -> dict[str, tuple[str, ...]]:
    return {"velocity": _vector(f"{at}linear."), "turn_rate": (f"{at}angular.z",)}


_NUMBER = _Layout(heading=("data",), velocity=("data",), turn_rate=("data",), range=("data",), bearing=("data",))
_LAYOUTS = {
    NAV_SAT_FIX: _Layout(position=LOCAL_AXES),
    "sensor_msgs/msg/Imu": _Layout(heading=("orientation.yaw",), turn_rate=("angular_velocity.z",)),
    "sensor_msgs/msg/Range": _Layout(range=("range",)),
    "nav_msgs/msg/Odometry": _Layout(**_pose("pose.pose."), **_twist("twist.twist.")),
    "geometry_msgs/msg/Point": _Layout(position=_vector("")),
    "geometry_msgs/msg/PointStamped": _Layout(position=_vector("point.")),
    "geometry_msgs/msg/Pose": _Layout(**_pose("")),
    "geometry_msgs/msg/Pose2D": _Layout(position=("x", "y"), heading=("theta",)),
    "geometry_msgs/msg/PoseStamped": _Layout(**_pose("pose.")),
    "geometry_msgs/msg/PoseWithCovariance": _Layout(**_pose("pose.")),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _Layout(**_pose("pose.pose.")),
    "geometry_msgs/msg/QuaternionStamped": _Layout(heading=("quaternion.yaw",)),
    "geometry_msgs/msg/TransformStamped": _Layout(_vector("transform.translation."), ("transform.rotation.yaw",)),
    "geometry_msgs/msg/Twist": _Layout(**_twist("")),
    "geometry_msgs/msg/TwistStamped": _Layout(**_twist("twist.")),
    "geometry_msgs/msg/TwistWithCovariance": _Layout(**_twist("twist.")),
    "geometry_msgs/msg/TwistWithCovarianceStamped": _Layout(**_twist("twist.twist.")),
    "geometry_msgs/msg/Vector3Stamped": _Layout(position=_vector("vector."), velocity=_vector("vector.")),
    "std_msgs/msg/Float32": _NUMBER,
    "std_msgs/msg/Float64": _NUMBER,
}


def usual_fields(kind: str, measures: str, rows: int) -> tuple[str, ...] | None:
    """Return the `rows` fields of a message type that hold what is measured, or None if it has no such fields.

    Odometry is the forward speed and the turn rate. The truth is x, y and, where the type has one, the yaw.
    """
    layout = _LAYOUTS.get(kind, _Layout())
    if measures == "truth":
        return layout.position[:2] + layout.heading if layout.position else None
    fields = {
        **layout._asdict(),
        "pose": layout.position[:2] + layout.heading,
        "relative_position": () if kind == NAV_SAT_FIX else layout.position,
        "odometry": () if layout is _NUMBER else layout.velocity[:1] + layout.turn_rate,
    }.get(measures, ())
    return fields[:rows] if len(fields) >= rows else None
