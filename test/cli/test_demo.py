import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from sensor_scheduler.cli.demo_show import recorded_show
from sensor_scheduler.cli.main import main, parse_arguments
from sensor_scheduler.robots.worlds import open_world

DEMO = [sys.executable, "-m", "sensor_scheduler", "demo"]


@pytest.fixture
def with_ros():
    pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")


@pytest.fixture
def stations(tmp_path):
    """Six stations in one slow swell, with odd names, gaps, and an empty row where the second half starts."""
    random = np.random.default_rng(0)
    values = 10 + 3 * np.sin(np.arange(80)[:, None] / 4 + np.arange(6) / 5) + 0.1 * random.standard_normal((80, 6))
    values[random.random(values.shape) < 0.05] = values[40] = np.nan
    rows = [f"{1700000000000 + 60000 * k}," + ",".join(map(str, row.round(2))) for k, row in enumerate(values)]
    path = tmp_path / "stations.csv"
    path.write_text("\n".join(['time,007,on,"a,b;c",température 1,[red]x,=1+1', *rows]).replace("nan", ""), "utf-8")
    return path


def test_simulator_is_given_exactly_the_readings_that_the_demo_scores(stations, tmp_path):
    show = recorded_show(parse_arguments(["demo", "--data", str(stations)]), tmp_path)
    world = open_world(**show.simulator)
    second_half = np.genfromtxt(stations, delimiter=",", skip_header=41)[:, 1:]
    np.testing.assert_array_equal(show.readings, second_half)
    np.testing.assert_array_equal([world.sample(step).readings for step in range(40)], second_half)


def test_recording_streams_through_the_real_nodes_and_ends_in_one_json_object(with_ros, stations):
    done = subprocess.run(
        [*DEMO, "--data", stations, "--steps", "30", "--budget", "per_step: 2", "--json"],
        capture_output=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    node, greedy, round_robin = result["runs"]
    assert (node["policy"], greedy["policy"], round_robin["policy"]) == ("optimal", "greedy", "round_robin")
    assert result["steps"] + result["missed_steps"] == 30 and result["rmse"] == node["rmse"]
    assert 0 < node["sensors_per_step"] <= 2
    assert result["lost_readings"] < 2 * result["steps"]
    # A busy machine may disturb the run.
    if not result["lost_readings"] + result["missed_steps"] + result["fallback_steps"]:
        assert node["rmse"] < 1.1 * min(greedy["rmse"], round_robin["rmse"])


def test_demo_waits_for_its_simulator_so_even_the_first_steps_readings_are_fused(with_ros, tmp_path):
    fix = {"name": "fix", "measures": "position", "sigma": 0.01, "topic": "fix", "type": "geometry_msgs/PointStamped"}
    model = {"dt": 1, "robots": [{"name": "buoy", "motion": "static", "start": [3, 4], "sensors": [fix]}]}
    (tmp_path / "buoy.json").write_text(json.dumps({"model": model, "budget": {"active": True}}))
    command = [*DEMO, "--scenario", tmp_path / "buoy.json", "--steps", "2", "--json"]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, timeout=300, check=True).stdout)
    assert (result["steps"], result["lost_readings"]) == (2, 0) and result["rmse"] < 0.05


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_masks_show_as_they_come_and_no_node_outlives_the_demo(with_ros, tmp_path, number, status):
    env = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF", "ROS_DOMAIN_ID": "7", "TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(DEMO, env=env, start_new_session=True, **pipes) as demo:
        try:
            assert any("drone" in line and line.split()[0].isdigit() for line in demo.stdout), demo.stderr.read()
            nodes = psutil.Process(demo.pid).children()
            places = {(n.environ()["ROS_AUTOMATIC_DISCOVERY_RANGE"], n.environ()["ROS_DOMAIN_ID"]) for n in nodes}
            assert len(nodes) == 2 and [(reach, domain != "7") for reach, domain in places] == [("LOCALHOST", True)]
            (os.killpg if number == signal.SIGINT else os.kill)(demo.pid, number)  # Ctrl-C reaches the whole group
            errors = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    assert demo.returncode == status and "Traceback" not in errors
    deadline = time.monotonic() + 60
    while any(map(_is_alive, nodes)):
        assert time.monotonic() < deadline, "a node was left running"
        time.sleep(0.05)


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_without_ros_it_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy.node", None)  # which makes importing it fail
    assert main(["demo"]) == 2
    assert "pip install '.[ros]'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--budget", "per_stp: 2"], "did you mean 'per_step'"),
        (["--budget", "energy: 2"], "window"),
        (["--data", "absent.csv"], "absent.csv: cannot be read"),
    ],
)
def test_bad_input_is_refused_before_any_node_starts(with_ros, capsys, words, cause):
    assert main(["demo", *words]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out
