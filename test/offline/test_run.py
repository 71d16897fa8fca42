from pathlib import Path

import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.run import Playback, replay, replay_team, simulate
from sensor_scheduler.offline.team_recording import TeamRecording, Twist
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.scenario import parse_scenario
from support.recordings import field_model, field_readings
from support.teams import rover, team

GREEDY = Settings(policy="greedy")


def scenario_of(model, per_step=2):
    return parse_scenario({"model": model, "budget": {"per_step": per_step}, "horizon": 1}, Path())


def test_replay_scores_a_textbook_filter_against_every_reading():
    scenario, readings, records = scenario_of(field_model()), field_readings(steps=40), []
    readings[np.random.default_rng(0).random(readings.shape) < 0.2] = np.nan
    readings[7] = np.nan
    summary = replay(scenario, Playback(readings, start=50.0), GREEDY, records.append)

    (A, W, C, V), x, P, errors = scenario.model.stage(0), np.zeros(6), scenario.model.P0, []
    for record, y in zip(records, readings - 20, strict=True):
        rows = np.isin(scenario.model.names, record.active) & np.isfinite(y)
        K = P @ C[rows].T @ np.linalg.inv(C[rows] @ P @ C[rows].T + V[rows][:, rows])
        x, P = x + K @ (y - C @ x)[rows], P - K @ C[rows] @ P
        errors.append(C @ x - y)
        x, P = A @ x, A @ P @ A.T + W
    assert summary.rmse == pytest.approx(np.sqrt(np.nanmean(np.square(errors))))
    assert [record.stamp for record in records[:2]] == [50, 3650]
    assert records[7].extra["error"] is None


def test_the_predicted_error_of_a_true_model_is_met_in_replay_and_simulation():
    scenario, settings = scenario_of(field_model(noise=0.5), 3), Settings(policy="round_robin")
    for summary in (
        replay(scenario, Playback(field_readings(steps=500, noise=0.5)), settings),
        simulate(scenario, 500, settings),
    ):
        assert summary.rmse == pytest.approx(summary.predicted_rmse, rel=0.08)
        assert summary.warnings == ()


def test_a_model_that_does_not_fit_is_warned_of():
    summary = replay(scenario_of(field_model()), Playback(field_readings(noise=2)), GREEDY)
    assert "does not fit" in summary.warnings[0]


def test_an_unstable_plant_can_be_simulated_past_the_range_of_floating_point():
    model = {"A": 10, "W": 1, "P0": 1, "C": [[1]], "V": 1}
    summary = simulate(scenario_of(model, 1), 400, Settings(policy="all_on"))
    assert summary.rmse == pytest.approx(summary.predicted_rmse, rel=0.15)


def test_a_time_varying_model_is_scored_with_each_steps_own_matrices():
    model = {"A": 1, "W": 0, "P0": 100, "C": [[[1]], [[2]], [[3]]], "V": 1e-6, "dt": 1, "stamp": 10}
    summary = replay(scenario_of(model, 1), Playback(np.array([[10.0], [15], [15]]), start=11.0), GREEDY)
    assert summary.rmse < 1e-3


def test_a_stray_stamp_is_refused_before_years_of_empty_steps_are_run():
    twists = tuple(Twist(stamp, "r", np.zeros(2)) for stamp in (5.0, 1.7e9, 1.7e9 + 1))
    with pytest.raises(InputError, match=r"from 5\.000 .* --from"):
        replay_team(scenario_of(team(rover())), TeamRecording((), twists), GREEDY)
