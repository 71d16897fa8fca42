"""Recordings of simulated teams, in memory and as bags."""

import numpy as np

from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.offline.team_recording import Reading, TeamRecording, Truth
from sensor_scheduler.problem.system import parse_system

EPOCH = 1_700_000_000


def recorded(document, seconds=90, seed=0):
    """Return what a document's team records with every sensor on."""
    team = parse_system(document)
    simulation, starts = Simulation(team, team.dt, seed), EPOCH + np.arange(0, seconds, team.dt)
    steps = [simulation.step(start, np.ones(team.m, bool)) for start in starts.tolist()]
    deliveries = [one for step in steps for one in step.deliveries if len(one.sample.values)]
    readings = sorted((Reading(one.stamp, *one.sample, None) for one in deliveries), key=lambda one: one.stamp)
    states, truth = np.array([[*step.truth, np.nan] for step in steps]), {}
    for robot, columns in zip(team.robots, team.body_states, strict=True):
        x, y, z, yaw = states[:, columns[:4]].T
        truth[robot.name] = Truth(starts + team.dt, np.stack([x, y, z, np.unwrap(yaw)], 1))
    odometry = sorted((twist for step in steps for twist in step.odometry), key=lambda twist: twist.stamp)
    return TeamRecording(tuple(readings), tuple(odometry), truth)


class BagWriter:
    """Collects stock messages, and writes them as a rosbag2 recording."""

    def __init__(self):
        from rosbags.typesys import Stores, get_typestore

        self._store, self._messages = get_typestore(Stores.ROS2_JAZZY), []

    def make(self, kind, *fields):
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def header(self, stamp, frame=""):
        time = self.make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
        return self.make("std_msgs/Header", time, frame)

    def turned(self, yaw):
        return self.make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))

    def point(self, topic, stamp, values, frame=""):
        point = self.make("geometry_msgs/Point", *[*values, 0, 0][:3])
        self.add(topic, stamp, self.make("geometry_msgs/PointStamped", self.header(stamp, frame), point))

    def pose(self, topic, stamp, x, y, z, yaw):
        pose = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", x, y, z), self.turned(yaw))
        self.add(topic, stamp, self.make("geometry_msgs/PoseStamped", self.header(stamp), pose))

    def twist(self, topic, stamp, speed, turn):
        parts = self.make("geometry_msgs/Vector3", speed, 0, 0), self.make("geometry_msgs/Vector3", 0, 0, turn)
        twist = self.make("geometry_msgs/Twist", *parts)
        self.add(topic, stamp, self.make("geometry_msgs/TwistStamped", self.header(stamp), twist))

    def static(self, parent, child, x, y, z, yaw):
        shift = self.make("geometry_msgs/Transform", self.make("geometry_msgs/Vector3", x, y, z), self.turned(yaw))
        link = self.make("geometry_msgs/TransformStamped", self.header(EPOCH, parent), child, shift)
        self.add("/tf_static", EPOCH, self.make("tf2_msgs/TFMessage", [link]))

    def add(self, topic, received, message):
        self._messages.append((topic, received, message))

    def write(self, path):
        from rosbags.rosbag2 import Writer

        with Writer(path, version=8) as bag:
            kinds = {topic: message.__msgtype__ for topic, _, message in self._messages}
            links = {topic: bag.add_connection(topic, kind, typestore=self._store) for topic, kind in kinds.items()}
            for topic, received, message in self._messages:
                bag.write(links[topic], round(received * 1e9), self._store.serialize_cdr(message, kinds[topic]))
        return path
