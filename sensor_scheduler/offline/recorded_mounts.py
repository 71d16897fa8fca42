"""Sensors' mounts, from the static transforms in a bag."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.readers.bags.messages import Bag
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.robots.team import Team

_Tree = dict[str, tuple[str, Floats]]  # each frame's parent, and its 4 x 4 pose there


def read_mounts(bag: Bag, team: Team, base_frames: Mapping[str, str]) -> tuple[dict[str, Mount], list[str]]:
    """Return the mounts of the sensors that give only a `frame`, and a note for each that the bag lacks.

    A robot's own frame is the one in `base_frames`, or else the base_link above the sensor, or else the topmost there.
    """
    wanted = [(robot, one) for robot in team.robots for one in robot.devices if one.frame and one.mount is None]
    tree, mounts, notes = _read_tree(bag) if wanted else {}, {}, []
    for robot, device in wanted:
        above = _poses_above(tree, str(device.frame).lstrip("/"))
        usual = next((frame for frame in above if frame.endswith("base_link")), list(above)[-1])
        base = base_frames.get(robot.name, usual).lstrip("/")
        above_base = _poses_above(tree, base)
        shared = next((frame for frame in above if frame in above_base), None)
        if shared is None or (len(above) == 1 and robot.name not in base_frames and not base.endswith("base_link")):
            notes.append(f"sensor {device.name}: the bag's /tf_static does not tie {device.frame} to its robot")
            continue
        pose = np.linalg.solve(above_base[shared], above[shared])
        mounts[device.name] = Mount(*map(float, (*pose[:2, 3], np.arctan2(pose[1, 0], pose[0, 0]), pose[2, 3])))
    return mounts, notes


def _read_tree(bag: Bag) -> _Tree:
    topics = [name for name, kind in bag.topics.items() if name.endswith("tf_static") and kind.endswith("/TFMessage")]
    tree = {}
    for link in (link for message in bag.messages(topics) for link in message.content.transforms):
        shift, turn = link.transform.translation, link.transform.rotation
        numbers = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
        if np.isfinite(numbers).all() and np.linalg.norm(numbers[3:]) > 0:
            pose = np.eye(4)
            pose[:3, :3], pose[:3, 3] = Rotation.from_quat(numbers[3:]).as_matrix(), numbers[:3]
            tree[link.child_frame_id.lstrip("/")] = link.header.frame_id.lstrip("/"), pose
    return tree


def _poses_above(tree: _Tree, frame: str) -> dict[str, Floats]:
    """Return a frame's pose in itself and in each of its ancestors, nearest first."""
    poses = {frame: np.eye(4)}
    while frame in tree and tree[frame][0] not in poses:
        parent, pose = tree[frame]
        poses[parent] = pose @ poses[frame]
        frame = parent
    return poses
