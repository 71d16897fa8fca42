"""One run of gazebo.launch.py in a real Gazebo server: drive, pause, resume, reset the world, and drive again.

Gazebo's discovery is multicast and ignores the ROS domain, so the run has a network namespace of its own.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
from ament_index_python.packages import get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from scipy.stats import chi2
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String

from sensor_scheduler.problem.message_fields import stamp_of
from support.ros import PATIENCE, Ros
from support.running_scheduler import launch

ROVERS = ("rover1", "rover2", "rover3", "rover4")
SETTLING = 10  # simulated seconds at the start of each leg that the error leaves out
_TEAM = "/team"
_ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up multicast on && exec "$@"', "sh"]


def obstacle():
    """Return why Gazebo cannot be run here, or None."""
    absent = [tool for tool in ("gz", "ros2", "unshare", "ip") if not shutil.which(tool)]
    sourced = get_packages_with_prefixes() if os.environ.get("AMENT_PREFIX_PATH") else {}
    absent += [package for package in ("ros_gz_bridge", "sensor_scheduler") if package not in sourced]
    if absent:
        return f"needs Gazebo Harmonic, ros_gz_bridge and a sourced build of this package; missing: {', '.join(absent)}"
    if subprocess.run([*_ISOLATED, "true"], capture_output=True, check=False).returncode:
        return "needs the privilege to make a network namespace"
    return None


def run(policy, seconds):
    """Return what `_drive` saw, with `seconds` of simulated time before the reset and again after it."""
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = {**os.environ, "PYTHONPATH": path, "GZ_IP": "127.0.0.1"}
    command = [*_ISOLATED, sys.executable, "-m", "support.gazebo", policy, str(seconds)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def _drive(ros, policy, seconds):
    def listen(kind, topic, convert):
        return {rover: ros.listen(kind, f"{_TEAM}/{topic.format(rover)}", convert=convert) for rover in ROVERS}

    def drive_for(duration):
        end = records[-1]["stamp"] + duration
        ros.wait_until(lambda: records[-1]["stamp"] >= end, "simulated time to pass", PATIENCE + 10 * duration)

    truth, estimates = listen(Odometry, "{}/ground_truth", _place), listen(Odometry, "estimates/{}/odometry", _place)
    offered, passed = listen(NavSatFix, "{}/gnss/raw", stamp_of), listen(NavSatFix, "{}/gnss", stamp_of)
    records = ros.listen(String, f"{_TEAM}/step_record", convert=lambda message: json.loads(message.data))
    reports = ros.listen(DiagnosticArray, "/diagnostics", convert=lambda message: [s.message for s in message.status])
    parameters = ros.folder / "parameters.yaml"
    parameters.write_text(f"/**: {{ros__parameters: {{policy: {policy}}}}}")
    process = launch(ros, "gazebo.launch.py", headless="true", namespace=_TEAM, params_file=parameters)
    try:
        ros.wait_until(lambda: records and all(offered.values()), "a step, and a fix from every rover")
        ros.wait_until(lambda: all(estimates.values()) and all(truth.values()), "every estimate and true pose")
        drive_for(seconds / 2)

        _control("pause: true")
        reports.clear()
        reason = ros.wait_until(lambda: [m for report in reports for m in report if "paused" in m], "word of the pause")
        before = len(records)
        time.sleep(1)
        pause = {"reason": reason[0], "steps": len(records) - before}
        _control("pause: false")
        drive_for(seconds / 2)

        late = records[-1]["stamp"]
        _control("reset: {all: true}")
        ros.wait_until(lambda: records[-1]["stamp"] < late, "the reset")
        drive_for(seconds)
    finally:
        status, left = _interrupt(process)
    return {
        "legs": [_leg(leg, records, estimates, truth, offered, passed) for leg in range(2)],
        "pause": pause,
        "exit_status": status,
        "left_running": left,
        "output": process.output,
    }


def _place(message):
    """Return stamp, x, y and the 2 × 2 covariance's entries."""
    position = message.pose.pose.position
    return [stamp_of(message) or 0.0, position.x, position.y, *message.pose.covariance[[0, 1, 6, 7]]]


def _control(request):
    service = [
        "--service",
        "/world/rovers/control",
        "--reqtype",
        "gz.msgs.WorldControl",
        "--reptype",
        "gz.msgs.Boolean",
    ]
    command = ["gz", "service", *service, "--timeout", str(1000 * PATIENCE), "--req", request]
    reply = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "data: true" in reply.stdout, reply


def _interrupt(process):
    """Send SIGINT to launch alone. Return its exit status, and the processes that outlived it and were killed."""
    started = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    process.send_signal(signal.SIGINT)
    _, left = psutil.wait_procs(started, timeout=PATIENCE)
    names = [child.name() for child in left]
    for child in left:
        child.kill()
    return process.wait(PATIENCE), names


def _part(rows, leg, stamp=lambda row: row):
    """Return the rows from before time went back (leg 0), or after (leg 1)."""
    (cut,) = [i + 1 for i, (row, following) in enumerate(pairwise(rows)) if stamp(following) < stamp(row)]
    return (rows[:cut], rows[cut:])[leg]


def _leg(leg, records, estimates, truth, offered, passed):
    """Compare the estimates with Gazebo's poses, at the estimates' own stamps."""
    steps = _part(records[:], leg, lambda record: record["stamp"])
    start, end = steps[0]["stamp"] + SETTLING, steps[-1]["stamp"]
    rmse, distances = {}, []
    for rover in ROVERS:
        believed, true = (np.array(_part(rows[rover][:], leg, lambda row: row[0])) for rows in (estimates, truth))
        believed = believed[(believed[:, 0] >= max(start, true[0, 0])) & (believed[:, 0] <= min(end, true[-1, 0]))]
        error = believed[:, 1:3] - np.transpose([np.interp(believed[:, 0], true[:, 0], true[:, i]) for i in (1, 2)])
        rmse[rover] = np.sqrt(np.mean(np.sum(error**2, axis=1)))
        distances.extend(np.einsum("ki,kij,kj->k", error, np.linalg.inv(believed[:, 3:].reshape(-1, 2, 2)), error))

    def fixes(heard):
        return sum(len(_part(stamps[:], leg)) for stamps in heard.values())

    return {
        "steps": [
            {key: step[key] for key in ("step", "stamp", "active", "fused", "status", "spent")} for step in steps
        ],
        "rmse": rmse,
        "inside_95": np.mean(np.array(distances) <= chi2.ppf(0.95, 2)),
        "offered": fixes(offered),
        "passed": fixes(passed),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Ros(folder) as domain:
        print(json.dumps(_drive(domain, sys.argv[1], float(sys.argv[2]))))
