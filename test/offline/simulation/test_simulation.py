"""The loop on simulated teams and drivers."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2

from sensor_scheduler.offline.run import simulate
from sensor_scheduler.offline.simulation.simulation import Simulation
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.robots.geometry import wrap
from sensor_scheduler.problem.scenario import parse_scenario
from support.teams import drone, rover, sensor, team

ROBOTS = 60
RANGES = sensor("range", to=["a", "b", "c"])
CAMERA = sensor("range_bearing", [0.1, 0.03], to=["a", "b", "c", "d"], mount=[0.2, 0.1, 0.3], view={"range": 9})
MOVERS = {
    "unicycle on odometry": lambda name: rover(name, CAMERA, odometry={"gains": [1.05, 0.9], "slip": 0.1}),
    "unicycle": lambda name: rover(name, sensor("pose", [0.2, 0.2, 0.1]), sensor("turn_rate", 0.05), odometry=None),
    "constant velocity": lambda name: drone(name, sensor("position", 0.3), sensor("velocity", 0.2)),
    "in three dimensions": lambda name: drone(name, sensor("position", 0.3), RANGES, dimensions=3, start=[5, 5, 9]),
    "static": lambda name: rover(name, RANGES, motion="static", start=[3, 2], odometry=None, noise=None),
    "readings within the step": lambda name: rover(name, sensor("position", 0.05, rate=3, delay=0.05)),
}


def scenario_of(model, **budget):
    return parse_scenario({"model": model, "budget": budget or []}, Path())


@pytest.mark.parametrize("mover", MOVERS)
def test_the_filters_normalised_errors_fall_within_their_chi_square_bounds(mover):
    """The robots are independent, so at any one step the sum of e' P^-1 e has as many degrees as there are states."""
    scenario, records = scenario_of(team(*(MOVERS[mover](f"r{i}") for i in range(ROBOTS))), per_step=ROBOTS // 2), []
    simulate(scenario, 30, Settings(policy="random"), records.append)
    model = scenario.model
    simulation, states = Simulation(model, model.dt), np.arange(model.n).reshape(ROBOTS, -1)
    sums = []
    for record in records:
        errors = record.estimate - simulation.step(record.stamp, np.zeros(model.m, bool)).truth
        errors = np.where(model.wrapped, wrap(errors), errors)[states, None]
        sums.append(np.vdot(errors, np.linalg.solve(record.covariance.take(states), errors)))
    low, high = chi2.interval(0.999, model.n)
    assert low < min(sums[4::5]) <= max(sums[4::5]) < high


def test_robots_that_see_each_other_are_scored_by_their_positions():
    camera = sensor("range_bearing", [0.1, 0.03], to=["r*"])
    robots = rover("r0", sensor("position", 0.2)), rover("r1", camera, start=[8, 4, 0])
    records = []
    summary = simulate(scenario_of(team(*robots), per_step=1), 40, Settings(policy="greedy"), records.append)
    estimates = np.array([record.estimate.reshape(2, 3)[:, :2] for record in records])
    distances = np.linalg.norm(estimates - [record.extra["truth"] for record in records], axis=2)
    assert summary.rmse == approx(np.sqrt(np.mean(distances**2)))
    assert 0.5 < summary.rmse / summary.predicted_rmse < 1.5
    assert summary.yields == {"r0/position": 1, "r1/range_bearing": 1}


def test_planning_pays_only_for_the_steps_in_which_a_slow_sensor_reads():
    fix = {"name": "fix", "C": [[1]], "V": 0.1, "rate": 1, "latency": 0.15}
    scenario = scenario_of({"dt": 0.1, "A": 1, "W": 0.1, "P0": 1, "sensors": [fix]}, energy=1, window=7)
    planned, blind = (simulate(scenario, 150, Settings(policy=policy)) for policy in ("greedy", "round_robin"))
    assert planned.yields["fix"] > 0.7 > 0.3 > blind.yields["fix"]
    assert planned.mean_trace < blind.mean_trace / 2
