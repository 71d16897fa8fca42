from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from sensor_scheduler.offline.report.trace import trace_of
from sensor_scheduler.online.loop import Loop
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.storage.log_context import LogContext
from sensor_scheduler.online.storage.step_log import read_log
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.objective import parse_objective
from sensor_scheduler.problem.system import parse_system
from support.teams import rover, sensor, team

SAMPLES = Path(__file__).parents[2] / "samples"
KEEP = parse_objective({"type": "least_energy", "keep": [{"robots": ["r"], "within": 0.145}]})
RANGER = rover("r", sensor("range", to=["a", "b"], energy=2))


def node_log(*documents):
    """Log three steps under each model in turn, as the node does, with one range to `a` at the last."""
    context, lines = LogContext(), []
    with Loop(Settings(period=0.5, policy="all_on", objective=KEEP)) as loop:
        loop.documents.set_budget(parse_budget({"energy": 9, "window": 2, "per_step": 5}))
        for step, model in enumerate(parse_system(document) for document in documents for _ in range(3)):
            loop.documents.set_model(model)
            loop.begin_step(1 + step / 2)
            if step == 3 * len(documents) - 1:
                loop.add_reading("r/range", [np.hypot(3, 2)], target="a")
            context.add_to(record := loop.end_step(), loop.documents)
            lines.append(record.to_json())
    return [StepRecord.from_json(line) for line in lines], record


def test_a_robot_that_joins_has_a_track_from_then_on():
    records, last = node_log(team(RANGER), team(rover("new", start=[7, 7, 0]), RANGER))
    assert ["states" in record.extra for record in records] == [True, False, False] * 2
    trace = trace_of("node", records)
    robots = trace.tracks.robots
    assert robots["r"].estimate == approx(np.tile([3, 2], (6, 1)), abs=1e-2)
    assert np.isnan(robots["new"].estimate[:, 0]).tolist() == [True] * 3 + [False] * 3
    assert robots["r"].covariance[-1] == approx(last.covariance.dense()[[3, 4, 3], [3, 4, 4]])
    assert trace.tracks.uses["range"] == approx(np.array([[3, 2, 0, 0]]), abs=1e-2)
    assert trace.windows[0].values.tolist() == [2, 4, 4, 5, 6, 6]
    assert (trace.slots[0].values.tolist(), trace.slots[0].limit) == ([1, 1, 1, 2, 2, 2], 5)


def test_a_limit_that_was_passed_is_counted_from_the_log_alone():
    records, _ = node_log(team(RANGER), team(RANGER))
    deviations = np.sqrt([record.variance[:2].sum() for record in records])
    trace, over = trace_of("node", records), np.flatnonzero(deviations > 0.145)
    (breach,) = trace.summary.breaches
    assert 0 < len(over) < 6
    assert (breach.name, breach.steps, breach.last_step, breach.worst) == ("r", len(over), over[-1], max(deviations))
    assert trace.summary.limits_kept == approx(1 - len(over) / 6)
    assert trace.accuracy[0].values == approx(deviations)


@pytest.mark.parametrize("junk", [None, 7, "x", [], [None], [[1e999]], {"a": [1]}, [{"states": [99], "within": 1}]])
def test_a_malformed_description_is_left_out(junk):
    first, *rest = node_log(team(RANGER))[0]
    for key in first.extra:
        assert trace_of("node", [replace(first, extra=first.extra | {key: junk}), *rest]).summary.steps == 3


def test_a_log_that_names_no_states_has_no_map():
    assert trace_of("old", read_log(SAMPLES / "run_format_1.jsonl")).tracks is None


def test_a_team_logged_in_the_first_format_keeps_its_map_and_its_limits():
    trace = trace_of("old", read_log(SAMPLES / "team_run_format_1.jsonl"))
    assert (trace.summary.rmse, trace.summary.limits_kept) == (approx(0.1336257), 1)
    assert [each.limit for each in (*trace.windows, *trace.slots, *trace.accuracy)] == [8, 1, 0.15]
    assert (trace.paces, [*trace.tracks.landmarks], [*trace.tracks.uses]) == (
        ((0, 100, 50),),
        ["mast"],
        ["gnss", "uwb"],
    )
    track = trace.tracks.robots["rover"]
    assert np.sqrt(((track.estimate - track.truth) ** 2).sum(1).mean()) == approx(0.1336257)
    assert np.isfinite(track.covariance).all()
