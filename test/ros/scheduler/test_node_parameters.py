"""The real node's parameters, and the pages that describe them."""

import json
import re
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import parameter_dict_from_yaml_file, parameter_value_to_python
from std_msgs.msg import String

from sensor_scheduler.ros.scheduler.options import LIVE, START_UP
from support.team import Team, walkers

ROOT = Path(__file__).parents[3]
CONFIG = ROOT / "config" / "scheduler.yaml"


def values_of(ros, *names):
    reply = ros.call(GetParameters, "sensor_scheduler/get_parameters", GetParameters.Request(names=list(names)))
    return [parameter_value_to_python(value) for value in reply.values]


def test_the_manuals_table_is_what_a_node_on_the_shipped_file_declares(ros):
    ros.start("scheduler_node", args=["--params-file", CONFIG])
    names = ros.call(ListParameters, "sensor_scheduler/list_parameters").result.names
    names = [name for name in names if name not in ("use_sim_time", "start_type_description_service")]
    request = DescribeParameters.Request(names=names)
    descriptors = ros.call(DescribeParameters, "sensor_scheduler/describe_parameters", request).descriptors

    declared = []
    for name, value, descriptor in zip(names, values_of(ros, *names), descriptors, strict=True):
        limits = [*descriptor.integer_range, *descriptor.floating_point_range]
        allowed = [f"{limit.from_value:.10g} to {limit.to_value:.10g}" for limit in limits]
        allowed += [descriptor.additional_constraints.removeprefix("One of ")]
        allowed += ["at start-up only"] * descriptor.read_only
        declared.append(f"| `{name}` | `{json.dumps(value)}` | {''.join(allowed)} | {descriptor.description} |")
    section = (ROOT / "docs" / "node.md").read_text().split("## Parameters")[1].split("\n#")[0]
    assert sorted(line for line in section.splitlines() if line.startswith("| `")) == sorted(declared)


def test_the_shipped_file_names_every_parameter_and_sets_only_defaults():
    defaults = {option.name: option.default for option in (*START_UP, *LIVE)}
    assert yaml.safe_load(CONFIG.read_text())["/**"]["ros__parameters"].items() <= defaults.items()
    assert set(re.findall(r"^    (?:# )?([a-z_]+): ", CONFIG.read_text(), re.MULTILINE)) == defaults.keys()


def test_numbers_are_taken_however_yaml_typed_them_and_the_rest_is_refused_by_name(ros):
    team = Team(ros, walkers(), rate=10, gap="1e-3", horizon=4.0)
    assert [repr(value) for value in values_of(ros, "rate", "gap", "horizon")] == ["10.0", "0.001", "4"]
    refusals = [
        ("gap", "small", "gap must be a number"),
        ("gap", float("nan"), "gap"),
        ("rate", True, "rate must be a number"),
        ("rate", -1, "rate"),
        ("horizon", 0, "horizon"),
        ("horizon", 10**9, "Max: 500"),
        ("horizon", 2.5, "horizon must be a whole number"),
        ("horizon", None, "horizon"),
        ("solver", "gurobbi", "did you mean 'gurobi'"),
        ("budget", "per_step: -1", "parameter budget: budget.per_step"),
        ("budget", 2, "budget must be text"),
        ("objective", "{type: custom, Q: [[1, 0]]}", "Q has 2 columns"),
        ("state_file", "/elsewhere", "read-only"),
    ]
    for name, value, words in refusals:
        result = team.set(name, value)
        assert not result.successful and words in result.reason, (name, value, result)
    assert len(team.step()["active"]) == 4

    changes = {"rate": 5, "horizon": "2", "objective": "{type: custom, Q: [[0, 0, 1]]}", "terminal_weight": "false"}
    assert all(team.set(name, value).successful for name, value in changes.items())
    schedule = team.step()
    assert (schedule["period"], len(schedule["active"])) == (0.2, 2)
    # On a busy machine, the first plans may run out of time before they look at the objective.
    ros.wait_until(lambda: team.step(at=team.now + 0.2)["active"] == [["c"], ["c"]], "a plan for the new objective")
    team.logs("`rate` is 5, but the model's dt of 0.1 s describes 10 steps a second")


@pytest.mark.parametrize(
    "budget", ["{per_step: 1, sensors: [b, c]}", "[{sensors: [a], active: true}, {per_step: 2}]"], ids=["one", "list"]
)
def test_a_budget_and_an_objective_given_as_mappings_apply_and_what_sets_nothing_is_named(ros, tmp_path, budget):
    scenario, ours, renamed = (tmp_path / name for name in ("scenario.json", "ours.yaml", "renamed.yaml"))
    scenario.write_text(json.dumps({"model": walkers(), "budget": {"per_step": 3}}))
    ours.write_text(f"north: {{'*': {{ros__parameters: {{budget: {budget}, objective: {{type: final}}, ratee: 1}}}}}}")
    renamed.write_text("sensor_scheduler: {ros__parameters: {horizon: 5}}")
    schedules = ros.listen(String, "north/schedule", convert=lambda message: json.loads(message.data))
    args = ["--params-file", ours, "--params-file", renamed, "-p", "other:gap:=1", "-p", f"scenario_file:={scenario}"]
    process = ros.start("scheduler_node", namespace="/north", args=args)

    active = ros.wait_until(lambda: schedules)[0]["active"]
    assert (len(active), len(active[0]), active[0][0]) == (3, 2, "a")
    ros.wait_until(lambda: "The override other:gap:=1 sets nothing" in process.output)
    assert "objective='- {type: final}'" in process.output
    assert "The parameter ratee sets nothing: did you mean 'rate'" in process.output
    assert f"{renamed} sets nothing: it is for /sensor_scheduler, not /north/sensor_scheduler" in process.output
    assert process.output.count("sets nothing") == 3


def test_dumped_parameters_load_again(ros, tmp_path):
    team = Team(ros, walkers(), gap=1e-5, objective="# the end alone\ntype: final\n")
    assert team.set("budget", "per_step: 2").successful and team.set("bodies", "{a: {x: 0, y: 1}}").successful
    names = [option.name for option in LIVE]
    dumped = dict(zip(names, values_of(ros, *names), strict=True))
    (tmp_path / "dump.yaml").write_text(yaml.dump({team.name: {"ros__parameters": dumped}}))
    assert team.set("budget", "per_step: 1").successful

    loaded = parameter_dict_from_yaml_file(tmp_path / "dump.yaml", target_nodes=[team.name])
    request = SetParameters.Request(parameters=list(loaded.values()))
    results = ros.call(SetParameters, f"{team.name}/set_parameters", request).results  # as `ros2 param load` does
    assert [result.reason for result in results if not result.successful] == []
    assert values_of(ros, *names) == list(dumped.values())
    assert len(team.step()["active"][0]) == 2


def test_a_higher_rate_does_not_wait_for_the_end_of_an_hour_long_step(ros):
    team = Team(ros, walkers() | {"dt": 3600}, use_sim_time=False)
    ros.wait_until(lambda: "Scheduling" in team.process.output)
    assert team.set("rate", 20.0).successful
    team.wait_for_steps(3)
    assert team.schedules[-1]["period"] == 0.05


def test_a_bad_start_is_one_line_and_status_2(ros, tmp_path):
    (tmp_path / "glob.json").write_text(json.dumps({"model": walkers(), "budget": {"sensors": ["z*"], "per_step": 1}}))
    starts = {
        "parameter rate must be a number, not 'fast'": ["-p", "rate:=fast"],
        "absent.yaml: cannot be read": ["-p", f"scenario_file:={tmp_path}/absent.yaml"],
        "z*": ["-p", f"scenario_file:={tmp_path}/glob.json"],
        "the model can only come from scenario_file": ["-p", "document_topics:=false"],
    }
    processes = {words: ros.start("scheduler_node", args=args) for words, args in starts.items()}
    for words, process in processes.items():
        assert process.wait(60) == 2
        (line,) = process.output.splitlines()
        assert line.startswith("error: ") and words in line


def test_a_solver_that_cannot_run_is_named_once_and_native_stands_in(ros):
    ros.env["GRB_LICENSE_FILE"] = str(ros.folder / "absent.lic")  # and where gurobipy is absent, that is the cause
    team = Team(ros, walkers(), {"per_step": 2}, solver="gurobi")
    team.step_until(lambda _: team.records and team.records[-1]["solver"] == "native")
    assert "use the native solver" in team.status("solver", "gurobi failed")["message"]
    team.step(5)
    team.status("solver", "gurobi failed")
    assert team.process.output.count("gurobi failed") == 1
    assert {len(record["active"]) for record in team.records} == {2}


def test_an_impossible_budget_keeps_its_limit_and_diagnostics_name_both_rules(ros):
    team = Team(ros, walkers(), [{"per_step": 1}, {"sensors": ["a", "b"], "active": True}])
    assert [len(team.step()["active"][0]) for _ in range(3)] == [1, 1, 1]
    status = team.status("budget", "cannot be met")
    assert status["level"] == 2 and "active" in status["message"] and "per_step" in status["message"]
