from pathlib import Path

import numpy as np
from pytest import approx

from sensor_scheduler.offline.run import simulate
from sensor_scheduler.offline.sizing.best_case import best_case
from sensor_scheduler.offline.sizing.gap_bound import gap_bounds
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import Position, Total
from sensor_scheduler.problem.scenario import parse_scenario
from sensor_scheduler.problem.system import parse_system
from support.teams import drone, rover, sensor, team


def test_a_teams_linear_mission_predicts_what_its_filter_does_under_the_same_masks():
    landmarks = {f"L{i}": [8 * np.cos(i), 8 * np.sin(i)] for i in range(14)}  # more in view than a plan counts
    camera = sensor("range_bearing", [0.1, 0.03], to=["L*", "q"], view={"range": 13})
    model = team(rover("r", camera), drone(), rover("apart", odometry={"gains": [1.2, 1]}), landmarks=landmarks)
    scenario, records = parse_scenario({"model": model, "budget": {"per_step": 1}}, Path()), []
    summary = simulate(scenario, 15, Settings(policy="round_robin", seed=3), records.append)
    masks = np.array([np.isin(scenario.model.names, record.active) for record in records], float)
    mission = best_case(scenario.model, Position(), 15, period=0.5, seed=3)
    assert mission.error(masks)[0] / 3 == approx(summary.predicted_rmse**2, rel=0.02)


def test_a_robot_with_no_sensors_has_the_one_error_that_it_can_have():
    model = parse_system(team(rover("r"), drone("blind", sensors=[])))
    mission = best_case(model, Position(), 5, period=0.5, seed=0)
    (bound,) = gap_bounds(mission, model.energy, np.ones(1), np.zeros(1))
    assert bound == approx(mission.error(np.ones((5, 1)))[0])


def test_a_mission_too_large_for_memory_has_no_bound():
    model = parse_model({"A": 1, "W": 1, "P0": 1, "C": np.ones((1, 50)), "V": 1})
    assert best_case(model, Total(), 10**6, period=1, seed=0) is None
