"""Keeps every test's DDS traffic on this machine, and holds the fixtures that several folders use."""

import logging

import pytest

from sensor_scheduler.ros.isolation import confine

confine()


def pytest_addoption(parser):
    if pytest.version_tuple < (9,):  # Jazzy's pytest 7 prints a hung test's stacks, and has no such setting to end it
        parser.addini("faulthandler_exit_on_timeout", "from pytest 9 on", type="bool")


@pytest.fixture(autouse=True)
def loggers_that_propagate():
    """Importing `launch` cuts every later logger off from the root, where `caplog` listens."""
    logging.setLoggerClass(logging.Logger)
    for name, logger in logging.root.manager.loggerDict.copy().items():
        if name.startswith("sensor_scheduler") and isinstance(logger, logging.Logger):
            logger.propagate = True


@pytest.fixture
def ros(tmp_path):
    """A support.ros.Ros. The test fails if any process that it started printed a traceback."""
    pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")
    from support.ros import Ros

    with Ros(tmp_path) as domain:
        yield domain
    for process in domain.processes:
        assert "Traceback" not in process.output, process.output


@pytest.fixture
def evaluation_licence():
    """Skips unless Gurobi is here, under the licence of limited size that comes with it."""
    pytest.importorskip("gurobipy", reason="needs the `gurobi` extra")
    from sensor_scheduler.solvers.miqp import gurobi

    if gurobi._licensed_for(10_000):
        pytest.skip("needs Gurobi's evaluation licence, and this one has no size limit")
