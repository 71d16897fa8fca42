"""Models and budgets on the real node's topics, over DDS."""

import json
import sys
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from std_msgs.msg import String

from sensor_scheduler.ros.qos import ANY_PUBLISHER, LATCHED
from sensor_scheduler.ros.scheduler.inputs.document_topic import LARGE
from support.team import Team, walkers

NODE_WITH_A_SLOW_READER = """
import os, sys, time
from sensor_scheduler.ros.scheduler_node import main
from sensor_scheduler.ros.scheduler.inputs import document_topic

def decode(data, _):
    print("reading", flush=True)
    while not os.path.exists({released!r}):
        time.sleep(0.01)
    return data.decode()

document_topic.decode = decode
sys.exit(main())
"""


def text(document):
    return String(data=document if isinstance(document, str) else json.dumps(document))


def sensors_on(count):
    return lambda schedule: len(schedule["active"][0]) == count


def test_a_latched_model_and_a_volatile_budget_both_arrive_and_the_node_says_what_it_waits_for(ros):
    ros.publisher(String, "system_model", LATCHED).publish(text(walkers()))
    budgets = ros.publisher(String, "budget")
    team = Team(ros, use_sim_time=False)
    assert team.status("node", "no steps: waiting for a budget on /budget")["level"] == 1
    assert not team.schedules

    budgets.publish(text("\ufeff- per_step: 2\r\n- {sensors: [absent], max_off: 1}\r\n"))
    team.wait_for_steps(2)
    assert (team.schedules[0]["step"], len(team.schedules[0]["active"][0])) == (0, 2)
    team.status("budget", "dormant: no sensor matches absent")


def test_a_document_heard_twice_applies_once(ros):
    # Only at the first step of its series does the sensor see anything.
    model = {"dt": 0.1, "A": 1, "W": 0, "P0": 1, "sensors": [{"name": "a", "C": [[[1]], [[0]]], "V": 1}]}
    models, budgets = (ros.publisher(String, topic, LATCHED) for topic in ("system_model", "budget"))
    models.publish(text(model))
    team = Team(ros)
    budgets.publish(text("active: true"))
    team.step()
    for _ in range(10):
        team.measure(1)
        models.publish(text(model))
        time.sleep(0.01)
        assert team.finish()["variance"] == [pytest.approx(0.5)]


def test_the_latest_of_scenario_parameter_and_topic_wins(ros):
    budgets = ros.publisher(String, "budget", LATCHED)
    team = Team(ros, walkers("abcd"), {"per_step": 1})
    assert sensors_on(1)(team.step())
    for _ in range(2):  # the second time, the topic repeats itself
        assert team.set("budget", "per_step: 2").successful
        assert sensors_on(2)(team.step())
        budgets.publish(text("per_step: 3"))
        team.step_until(sensors_on(3))


def test_bad_and_hostile_documents_are_refused_by_name_and_the_last_good_ones_stay(ros, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(walkers("xyz")))
    (tmp_path / "trap" / "msg").mkdir(parents=True)
    (tmp_path / "trap" / "__init__.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    ros.env["PYTHONPATH"] = ":".join([str(tmp_path), *sys.path])
    models, budgets = (ros.publisher(String, topic, LATCHED) for topic in ("system_model", "budget"))
    team = Team(ros, walkers(), {"per_step": 2})

    def reading(kind, field):
        return walkers("x", {"x": {"topic": "x", "type": kind, "fields": [field]}})

    refusals = [
        (models, "A: [[1, 2], [3", "line 2, column 1: not valid YAML or JSON"),
        (models, str(tmp_path / "model.json"), "model must be a mapping"),
        (models, {"model": str(tmp_path / "model.json")}, "unknown key 'model'"),
        (models, walkers() | {"W": [[1, 2, 0], [0, 1, 0], [0, 0, 1]]}, "model.W"),
        (models, walkers() | {"dt": 1e-9}, "over the limit of 1000 steps a second"),
        (models, "[" * 10_000, "deeper than the limit"),
        (models, reading("trap/msg/Trap", "data"), "no package of ROS messages named trap"),
        (models, reading("std_msgs/msg/Float65", "data"), "did you mean 'Float64'"),
        (models, reading("std_msgs/msg/Float64", "__class__"), "'__class__' is not a message field"),
        (models, reading("std_msgs/msg/Float64", "data.real"), "has no data.real"),
        (budgets, "per_stop: 1", "did you mean 'per_step'"),
        (budgets, "energy: 3", "needs a `window`"),
    ]
    for number, (publisher, document, words) in enumerate(refusals):
        publisher.publish(text(document))
        team.logs(words)
        assert set(team.step()["active"][0]) < set("abc") and sensors_on(2)(team.schedules[-1])
        if number % 6 == 5:  # the log takes only so many lines between two diagnostics
            assert "refused /" in team.status("node", words)["message"]
    assert not (tmp_path / "imported").exists()

    models.publish(text(walkers("xyz")))
    team.step_until(lambda schedule: "x" in schedule["active"][0])


def test_steps_go_on_while_a_large_document_is_read(ros, tmp_path):
    script, released = tmp_path / "slow_reader.py", tmp_path / "released"
    script.write_text(NODE_WITH_A_SLOW_READER.format(released=str(released)))
    models = ros.publisher(String, "system_model", LATCHED)
    team = Team(ros, walkers(), executable=script)
    team.step()
    models.publish(text(json.dumps(walkers("xyz")) + " " * LARGE))
    team.logs("reading")

    heard = team.schedules[-1]["step"]
    assert team.step(5)["step"] == heard + 5
    released.touch()
    team.step_until(lambda schedule: "x" in schedule["active"][0])
    models.publish(text(json.dumps(walkers() | {"dt": -1}) + " " * LARGE))
    team.logs("refused /system_model: model.dt must be above 0")


def test_a_new_budget_is_logged_with_the_rules_that_went(ros):
    budgets = ros.publisher(String, "budget", LATCHED)
    team = Team(ros, walkers(), [{"per_step": 1}, {"sensors": ["a"], "battery": 30, "steps": 60}])
    budgets.publish(text("[{per_step: 1}, {max_off: 9}]"))
    gone = "{sensors: [a], battery: 30.0, steps: 60}"
    team.logs(f"Budget, from /budget: {{per_step: 1}}, {{max_off: 9}}. No longer in force: {gone}")


def test_a_best_effort_publisher_of_documents_is_warned_about(ros):
    team = Team(ros, walkers())
    ros.publisher(String, "budget", ANY_PUBLISHER)
    team.logs("incompatible QoS")


def test_with_document_topics_off_the_node_does_not_even_subscribe(ros):
    team = Team(ros, walkers(), document_topics=False)
    team.step()
    ros.wait_until(lambda: ros.node.count_subscribers("measurements"))
    assert ros.node.count_subscribers("budget") == ros.node.count_subscribers("system_model") == 0
    assert not team.set("document_topics", True).successful
