"""Gurobi and SCIP planning for the real node."""

import signal

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
pytest.importorskip("gurobipy", reason="needs the `gurobi` extra")
pytest.importorskip("pyscipopt", reason="needs the `scip` extra")

from support.team import Team, walkers


def test_the_node_proves_its_plans_with_either_solver_and_exits_cleanly(ros):
    team = Team(ros, walkers(), {"per_step": 2}, horizon=2, time_limit=5.0)
    for solver in ("scip", "gurobi"):
        assert team.set("solver", solver).successful
        wanted = (solver, "optimal")
        team.step_until(lambda _, w=wanted: any((record["solver"], record["status"]) == w for record in team.records))
    assert {len(record["active"]) for record in team.records} == {2}
    assert team.process.stop(signal.SIGINT) == 0
