from pathlib import Path

import numpy as np
from pytest import approx

from sensor_scheduler.offline.run import Playback, replay
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.scenario import parse_scenario


def replayed(model, readings, per_step=1, **keys):
    scenario = parse_scenario({"model": model, "budget": {"per_step": per_step}, **keys}, Path())
    return replay(scenario, Playback(np.array(readings, float)), Settings(policy="greedy"))


def test_holding_reads_the_sensors_in_turn_whatever_the_policy_chose():
    sensors = [{"name": "good", "C": [[1]], "V": 0.01, "offset": 1}, {"name": "poor", "C": [[1]], "V": 9, "offset": 2}]
    readings = [[1, 5], [2, 6], [np.nan, 8], [4, 9]]
    summary = replayed({"A": 1, "W": 1, "P0": 1, "sensors": sensors}, readings)
    assert summary.hold_rmse == approx(np.sqrt(np.mean(np.square([0, 5 - 2, 2 - 1, 0, 8 - 6, 4 - 1, 0]))))


def test_a_direction_is_scored_the_short_way_round():
    model = {"A": 1, "W": 1e-9, "P0": 1e-9, "x0": [3.1], "states": ["yaw"], "C": [[180 / np.pi]], "V": 1}
    summary = replayed(model, [[np.degrees(3.1) + 5 - 360]], per_step=0)
    assert (summary.rmse, summary.hold_rmse) == approx((5, 5))


def test_under_the_relative_objective_each_reading_counts_by_its_own_spread():
    model = {"A": 1, "W": 0, "P0": [99e4, 0.99], "C": np.eye(2), "V": [1e4, 0.01]}
    summary = replayed(model, [[3000, 4]], per_step=0, objective="relative")
    assert (summary.relative_rmse, summary.relative_hold_rmse) == approx([np.sqrt((9 + 16) / 2)] * 2)
    assert summary.mean_cost == approx(2)
    assert replayed(model, [[3000, 4]]).relative_rmse is None
