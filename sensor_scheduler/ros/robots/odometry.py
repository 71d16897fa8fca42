"""Between nav_msgs/Odometry and planar motion."""

import math

from nav_msgs.msg import Odometry
from rclpy.time import Time

from sensor_scheduler.problem.message_fields import stamp_of
from sensor_scheduler.problem.messages.paths import euler_angles
from sensor_scheduler.robots.motion import Motion


def to_motion(message: Odometry, now: float) -> Motion | None:
    """Return the motion, or None if a number is not finite. A zero stamp means `now`."""
    pose, twist = message.pose.pose, message.twist.twist
    q = pose.orientation
    yaw = euler_angles(q.x, q.y, q.z, q.w)[2] if q.z or q.w else 0.0  # a robot with no heading may leave it all zero
    numbers = (pose.position.x, pose.position.y, yaw, twist.linear.x, twist.linear.y, twist.angular.z)
    return Motion(stamp_of(message) or now, *numbers) if all(map(math.isfinite, numbers)) else None


def to_odometry(motion: Motion, stamp: float) -> Odometry:
    """Return the message of a simulated robot, in the `map` frame."""
    message = Odometry()
    message.header.stamp, message.header.frame_id = Time(nanoseconds=round(stamp * 1e9)).to_msg(), "map"
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y = motion.x, motion.y
    pose.orientation.z, pose.orientation.w = math.sin(motion.yaw / 2), math.cos(motion.yaw / 2)
    twist.linear.x, twist.linear.y, twist.angular.z = motion.forward, motion.left, motion.turn
    return message
