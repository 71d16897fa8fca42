"""The real node's process: signals, crashes, files and idle threads."""

import json
import os
import signal

import psutil
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from sensor_scheduler.online.storage.state_file import StateFile
from sensor_scheduler.online.storage.step_log import read_log
from support.team import PERIOD, Team, hard_model, walkers


def catches_sigterm(process):
    with open(f"/proc/{process.pid}/status") as status:
        caught = next(line for line in status if line.startswith("SigCgt"))
    return int(caught.split()[1], 16) >> (signal.SIGTERM - 1) & 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_node_with_status_0_while_it_starts_idles_or_solves(ros, number):
    starting = ros.start("scheduler_node", namespace="/starting")
    ros.wait_until(lambda: catches_sigterm(starting))
    assert starting.stop(number) == 0

    idle = ros.start("scheduler_node", namespace="/idle")
    solving = Team(ros, hard_model(), {"per_step": 6}, horizon=6, time_limit=3600.0, gap=0.0)
    solving.step()
    ros.wait_until(lambda: "Settings:" in idle.output)
    for process in (idle, solving.process):
        process.send_signal(number)  # twice, as under `ros2 launch`
        assert process.stop(number) == 0


def test_a_killed_node_resumes_its_estimate_and_its_spending(ros, tmp_path):
    state, log = tmp_path / "state", tmp_path / "log.jsonl"
    team = Team(ros, walkers("ab"), {"sensors": ["a"], "battery": 30, "steps": 30}, state_file=state, log_file=log)
    team.step()
    team.measure(3, 6)
    before = team.finish()
    team.step(8)
    saved = StateFile(state)
    ros.wait_until(lambda: (snapshot := saved.load()) and snapshot.ledger.step > 2 and log.stat().st_size)
    saved.close()
    team.process.kill()
    team.process.wait()
    with log.open("a") as torn:
        torn.write('{"step": 9, "sta')

    team.start()
    assert team.step(at=team.now + 5 * PERIOD)["step"] == 14
    after = team.finish()
    assert after["estimate"] == before["estimate"] == pytest.approx([2, 4])
    assert after["variance"] == pytest.approx([1 / 3 + 14, 1 / 3 + 1.4])
    team.step(30)
    assert sum("a" in schedule["active"][0] for schedule in team.schedules) <= 30
    assert team.schedules[-1]["active"][0] == ["b"]
    assert team.process.stop() == 0
    steps = [record.step for record in read_log(log)]
    assert steps[0] == 0 and steps[-31:] == list(range(14, 45))


def test_a_restart_runs_under_the_last_budget_from_its_first_mask_unless_the_scenarios_was_edited(ros, tmp_path):
    team = Team(ros, walkers(), {"per_step": 3}, state_file=tmp_path / "state")
    assert team.set("budget", "per_step: 1").successful
    team.step(2)
    assert team.process.stop() == 0
    team.start()
    assert len(team.step()["active"][0]) == 1
    team.logs("Budget, from the state file: {per_step: 1}")

    assert team.process.stop() == 0
    team.parameters["scenario_file"].write_text(json.dumps({"model": walkers(), "budget": {"per_step": 2}}))
    team.start()
    assert len(team.step()["active"][0]) == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full to play a full disk")
def test_a_corrupt_state_file_and_a_full_disk_are_reported_and_never_stop_the_masks(ros, tmp_path):
    state = tmp_path / "state"
    state.write_text("not a state")
    (tmp_path / "state.partial").mkdir()  # so that no write succeeds
    team = Team(ros, walkers(), state_file=state, log_file="/dev/full")
    assert team.step(3)["step"] == 2

    team.logs("is corrupt")
    team.logs("cannot write the state file")
    team.logs("cannot write the log /dev/full: No space left")
    assert (tmp_path / "state.unusable").read_text() == "not a state"
    assert team.step()["step"] == 3


def test_a_state_file_is_a_regular_file_of_one_node_and_is_not_used_in_an_earlier_simulation(ros, tmp_path):
    first = Team(ros, walkers(), state_file=tmp_path / "state")
    assert first.set("budget", "per_step: 3").successful
    first.step(5)
    other = ros.start("scheduler_node", {"state_file": tmp_path / "state"}, namespace="/other")
    os.mkfifo(tmp_path / "pipe")
    piped = ros.start("scheduler_node", {"state_file": tmp_path / "pipe"}, namespace="/piped")
    ros.wait_until(lambda: "another node is using the state file" in other.output)
    ros.wait_until(lambda: "is not a regular file" in piped.output)
    assert first.process.stop() == other.stop() == 0

    first.start()
    schedule = first.step(at=1.0)
    assert (schedule["step"], len(schedule["active"][0])) == (0, 1)
    first.logs("the state file is from a later simulated time")


def test_a_node_with_nothing_to_do_sleeps_and_has_no_blas_threads(ros):
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        ros.env.pop(variable, None)
    script = ros.folder / "count_threads.py"
    script.write_text(
        "import sensor_scheduler.ros.scheduler_node, numpy, scipy.linalg, os\nprint(len(os.listdir('/proc/self/task')))"
    )
    counter = ros.start(script)
    team = Team(ros, walkers("abcdef"))
    team.step(3)
    assert (counter.wait(60), json.loads(counter.output)) == (0, 1)

    # Its own CPU time does not grow with the machine's load. A thread that spun would take all it could get.
    process = psutil.Process(team.process.pid)
    ros.wait_until(lambda: process.cpu_percent(interval=0.5) < 5, "the node to come to rest", seconds=20)
    assert team.step()["step"] == 3
