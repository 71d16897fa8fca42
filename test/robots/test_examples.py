import numpy as np
import pytest

from benchmarks.examples import NAMES, closed_loop
from sensor_scheduler.offline.plant import simulate
from sensor_scheduler.problem.scenario import read_scenario
from sensor_scheduler.robots.worlds import EXAMPLES


@pytest.mark.parametrize("name", NAMES)
def test_filter_of_each_example_knows_how_wrong_it_is(name):
    steps = [step for seed in range(3) for step in closed_loop(name, "round_robin", seed, 60)]
    normalised = [
        step.error @ np.linalg.solve(step.record.covariance.dense(), step.error) / len(step.error) for step in steps
    ]
    assert np.mean(normalised) == pytest.approx(1, abs=0.3)
    assert not any(step.record.conflicts for step in steps)


def test_regulator_holds_the_formation_that_would_drift_apart_without_it():
    scenario = read_scenario(EXAMPLES / "lqg_formation.yaml")
    adrift = simulate(scenario.model, 100)[0][50:]
    held = [step.control_cost for step in closed_loop("lqg_formation", "round_robin", 0, 100)][50:]
    assert np.mean(held) < np.mean(adrift**2 @ scenario.objective.Q) / 100
