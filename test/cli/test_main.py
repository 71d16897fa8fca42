import subprocess
import sys

import pytest

from sensor_scheduler.cli.main import COMMANDS
from support.recordings import command


def test_help_lists_the_commands_without_loading_numpy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sensor_scheduler"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert all(name in done.stdout for name in COMMANDS)
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_json(name):
    result = command(name, "--help")
    assert result.status == 0
    assert "--json" in result.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve", "--time-limit", "-1"], "--time-limit: it must be at least 0"),
        (["solve", "--gap", "nan"], "--gap: it must be finite"),
        (["solve", "--horizon", "1e9"], "over the limit"),
        (["solve", "--threads", "0"], "--threads"),
        (["solve", "--budget", "perstep: 2"], "did you mean 'per_step'"),
        (["solve", "--budget", "{sensors: [x], per_step: 1}"], "'x' matches no sensor"),
        (["solve", "--objective", "lqg"], "objective.Q is missing"),
        (["simulate", "--objective", "{type: total, theta: [1]}"], "theta has 1 entries"),
        (["simulate", "--policy", "greedy,random", "--log", "."], "is a folder"),
        (["simulate", "--steps", "0"], "--steps"),
        (["simulate", "--policy", "optimal,gredy"], "did you mean 'greedy'"),
        (["simulate", "--sweep", "1,x"], "each count must be a number"),
        (["simulate", "--budget", "energy: 3"], "window"),
        (["simulate", "--log", "no/such/folder/run.jsonl"], "there is no folder"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(scenario, words, cause):
    result = command(words[0], scenario(), *words[1:])
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_with_json_an_error_is_one_object_too():
    result = command("solve", "absent.yaml", "--json")
    assert result.status == 2
    assert result.json["error"].startswith("absent.yaml: cannot be read")
