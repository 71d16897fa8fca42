"""Gurobi and SCIP planning for the real node."""

import signal
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
pytest.importorskip("gurobipy", reason="needs the `gurobi` extra")
pytest.importorskip("pyscipopt", reason="needs the `scip` extra")

from support.team import Team, walkers


def test_the_node_proves_its_plans_with_either_solver_and_exits_cleanly(ros):
    team = Team(ros, walkers(), {"per_step": 2}, horizon=2, time_limit=5.0)
    for solver in ("scip", "gurobi"):
        assert team.set("solver", solver).successful

        def proved(_, wanted=(solver, "optimal")):
            time.sleep(0.3)  # a clock that ran flat out would leave every plan late on a busy machine
            return any((record["solver"], record["status"]) == wanted for record in team.records)

        team.step_until(proved)
    assert {len(record["active"]) for record in team.records} == {2}
    assert team.process.stop(signal.SIGINT) == 0


def test_a_licence_too_small_for_the_model_is_named_once_and_native_stands_in(ros, evaluation_licence):
    team = Team(ros, walkers("abcdefghij"), {"per_step": 2}, solver="gurobi")
    team.step_until(lambda _: team.records and team.records[-1]["solver"] == "native")
    team.status("solver", "too small for a problem of")
    team.step(5)
    team.status("solver", "too small for a problem of")
    assert team.process.output.count("gurobi failed") == 1
    assert {len(record["active"]) for record in team.records} == {2}
