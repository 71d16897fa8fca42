"""Play a team's bag over DDS into the real node, on simulated time, and compare its error with that of `replay`.

python -m benchmarks.node_playback MODEL BAG [--budget BUDGET] [--speed 20]

The bag must have the robots' `truth`, and begin where the model's `start` says.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from std_msgs.msg import String

from benchmarks.domain import Ros
from sensor_scheduler.offline.run import replay_team, team_steps
from sensor_scheduler.offline.team_recording import TeamRecording, read_team_recording
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.scenario import read_scenario
from sensor_scheduler.ros.message_types import message_type

CLOCK_PERIOD = 0.1  # simulated seconds


def play(ros: Ros, scenario: Path, team: Team, bag: Path, recording: TeamRecording, speed: float) -> list[StepRecord]:
    """Publish the recorded bytes and /clock, as `ros2 bag play` does, and return the node's records."""
    records = ros.listen(String, "step_record", convert=lambda message: message.data)
    schedules = ros.listen(String, "schedule")
    node = ros.start("scheduler_node", {"scenario_file": scenario, "use_sim_time": True})
    ros.wait_until(lambda: "Settings:" in node.output, "the node")
    sources = [part.source for robot in team.robots for part in (robot.odometry, *robot.devices) if part]
    publishers = {
        source.topic.lstrip("/"): ros.publisher(message_type(source.type), source.topic, subscribers=1)
        for source in filter(None, sources)
    }
    ros.discover("sensor_scheduler")
    ros.wait_until(lambda: schedules or ros.set_clock(recording.start), "the first step")
    started, ticks = time.monotonic(), 0

    def advance(until: float) -> None:
        nonlocal ticks
        while recording.start + (ticks + 1) * CLOCK_PERIOD <= until:
            ticks += 1
            time.sleep(max(started + ticks * CLOCK_PERIOD / speed - time.monotonic(), 0))
            ros.set_clock(recording.start + ticks * CLOCK_PERIOD)

    with AnyReader([bag]) as reader:
        for connection, received, data in reader.messages():
            if publisher := publishers.get(connection.topic.lstrip("/")):
                advance(received / 1e9)
                publisher.publish(bytes(data))
    advance(recording.end + team.dt)
    last = team_steps(recording, team.dt) - 1
    ros.wait_until(lambda: records and json.loads(records[-1])["step"] >= last, "the last step")
    return [record for record in map(StepRecord.from_json, records) if record.step <= last]


def row(name: str, team: Team, recording: TeamRecording, records: list[StepRecord]) -> str:
    """Return a row of the table, with the position's error at the time that each estimate is for."""
    stamps, estimates = np.array([r.estimate_stamp for r in records]), np.array([r.estimate for r in records])
    errors = [
        estimates[:, states[:2]] - recording.truth[robot.name].at(stamps)[:, :2]
        for robot, states in zip(team.robots, team.body_states, strict=True)
    ]
    error, fused = np.sqrt(np.nanmean(np.square(errors).sum(-1))), sum(len(record.fused) for record in records)
    return f"| {name} | {len(records):,} | {fused:,} | {error:.4f} m |"


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--budget", default="per_step: 1")
    parser.add_argument("--speed", type=float, default=20, help="simulated seconds in a second")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Ros(Path(folder)) as ros:
        path = ros.folder / "scenario.json"
        path.write_text(json.dumps({"model": str(args.model.resolve()), "budget": parse_text(args.budget, "--budget")}))
        scenario, replayed = read_scenario(path), []
        recording = read_team_recording(args.bag, scenario.model)
        played = play(ros, path, scenario.model, args.bag, recording, args.speed)
    replay_team(scenario, recording, Settings(), replayed.append)
    print("| Run | Steps | Activations fused | Position RMSE |\n|---|---|---|---|")
    print(row("`replay`", scenario.model, recording, replayed))
    print(row("The node", scenario.model, recording, played))


if __name__ == "__main__":
    main()
