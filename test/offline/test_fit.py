import numpy as np
import pytest
import yaml

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline import fit as fitting
from sensor_scheduler.offline.fit import fit
from sensor_scheduler.offline.model_file import write_model
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.offline.run import Playback, replay
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import parse_budget
from sensor_scheduler.problem.model import parse_model
from sensor_scheduler.problem.objective import Total
from sensor_scheduler.problem.scenario import Scenario, read_model
from support.recordings import field_model, field_readings, recording_of


def held_out(model, readings, per_step=2):
    scenario = Scenario(model, parse_budget({"per_step": per_step}), Total(), 1)
    return replay(scenario, Playback(readings), Settings(policy="random"))


def excess(model, readings, per_step=2):
    """The error on new readings, as a multiple of the true model's."""
    return (
        held_out(model, readings, per_step).rmse / held_out(parse_model(field_model(model.m)), readings, per_step).rmse
    )


def radius(model):
    return np.abs(np.linalg.eigvals(model.A[0])).max()


@pytest.fixture(scope="module")
def readings():
    return field_readings(steps=600)


@pytest.fixture(scope="module")
def clean(readings):
    return fit(recording_of(readings[:300]))


def test_a_fit_is_nearly_as_good_as_the_true_model_and_knows_its_own_error(clean, readings):
    assert clean.prediction.model < 1.03 * clean.prediction.last_reading < 0.5 * clean.prediction.mean
    summary = held_out(clean.model, readings[300:])
    assert excess(clean.model, readings[300:]) < 1.1
    assert summary.predicted_rmse == pytest.approx(summary.rmse, rel=0.2)
    assert clean.notes == ()


def test_the_first_states_are_the_columns_and_the_others_hardly_count(clean):
    model = clean.model
    assert model.states[:6] == model.names
    np.testing.assert_array_equal(model.C[0], np.eye(6, model.n))
    assert np.trace(model.P0[6:, 6:]) < 1e-3 * np.trace(model.P0)
    np.testing.assert_allclose(model.A[0] @ model.P0 @ model.A[0].T + model.W[0], model.P0, atol=1e-4)


def test_sensor_noise_is_told_from_the_signal():
    model = fit(recording_of(field_readings(steps=600, sensors=4, noise=0.5))).model
    assert 0.5 < np.diag(model.V[0]).mean() / 0.5**2 < 1.5
    assert (model.A[0] @ model.P0)[0, 0] / model.P0[0, 0] > 0.85  # it is 0.95, and the readings show 0.76


def test_a_noisy_sensor_is_known_among_quiet_ones(readings):
    values = readings + [0, 0, 0.7, 0, 0, 0] * np.random.default_rng(1).normal(size=readings.shape)
    V = np.diag(fit(recording_of(values)).model.V[0])
    assert V[2] == pytest.approx(0.5, rel=0.35)
    assert np.delete(V, 2).max() < 0.05


def test_losing_half_the_readings_costs_little(readings):
    gappy = np.where(np.random.default_rng(0).random((300, 6)) < 0.5, np.nan, readings[:300])
    gappy[100:120] = np.nan
    model = fit(recording_of(gappy)).model
    assert excess(model, readings[300:]) < 1.15


def test_each_faulty_column_is_named_and_harms_no_other(clean, readings):
    values = np.column_stack([readings[:300], np.full(300, np.nan), np.full(300, 7.0)])
    values[10, 0], values[100:140, 1] = 900, -9999
    result = fit(recording_of(values))
    for word, name in (("empty", "s6"), ("constant", "s7"), ("spikes", "s0 (1)"), ("stuck", "s1 (40)")):
        assert any(note.startswith(word) and note.endswith(name) for note in result.notes)
    assert result.model.names == recording_of(values).names
    assert result.model.offset[7] == 7
    later = np.column_stack([readings[300:], np.full((300, 2), np.nan)])
    assert held_out(result.model, later, 8).rmse < 0.15
    np.testing.assert_allclose(np.diag(result.model.P0)[:6], np.diag(clean.model.P0)[:6], rtol=0.5)


def test_more_sensors_than_rows_still_gives_a_useful_model():
    values = field_readings(steps=80, sensors=40)
    result = fit(recording_of(values[:25]))
    assert "more columns (40) than steps (25)" in result.notes[-1]
    assert excess(result.model, values[25:], 4) < 1.7


def test_a_very_wide_recording_is_kept_to_its_leading_patterns(monkeypatch):
    monkeypatch.setattr(fitting, "_MAX_SIGNALS", 12)
    values = field_readings(steps=300, sensors=30)
    model = fit(recording_of(values[:200])).model
    assert (model.n, model.m) == (12, 30)
    assert radius(model) < 1
    assert excess(model, values[200:], 6) < 1.4


def test_a_columns_unit_does_not_matter(clean, readings):
    scale = np.array([1, 1, 1, 1, 1e5, 1e-4])
    model = fit(recording_of(readings[:300] * scale)).model
    np.testing.assert_allclose(np.diag(model.P0)[:6] / scale**2, np.diag(clean.model.P0)[:6], rtol=0.7)


STEPS = np.arange(60.0)
AWKWARD = {
    "growth": np.column_stack([1.1**STEPS, 1.05**STEPS]),
    "ramps with no noise": np.column_stack([STEPS, 2 * STEPS, -STEPS]),
    "a pure oscillation": np.column_stack([np.sin(STEPS), np.cos(STEPS)]),
    "the same column twice": field_readings(steps=60, sensors=2)[:, [0, 0, 1]],
    "one column": field_readings(steps=60, sensors=1),
    "a switch": np.column_stack([STEPS // 7 % 2, STEPS == 30]),
    "the fewest steps": field_readings(steps=12, sensors=3),
    "columns never read together": np.where((STEPS[:, None] + [0, 1]) % 2, np.nan, field_readings(steps=60, sensors=2)),
    "readings in the first third only": np.where(STEPS[:, None] < 15, field_readings(steps=60, sensors=2), np.nan),
    "a large offset": 6e6 + 1e-3 * field_readings(steps=60, sensors=2),
    "tiny values": 1e-30 * field_readings(steps=60, sensors=2),
    "huge values": 1e30 * field_readings(steps=60, sensors=2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_data_gives_a_stable_model_that_follows_it(kind):
    values = AWKWARD[kind].astype(float)
    model = fit(recording_of(values)).model
    assert radius(model) < 1
    assert held_out(model, values, values.shape[1]).rmse < np.nanstd(values, axis=0).max()


@pytest.mark.parametrize(
    ("values", "words"), [(field_readings(steps=5), "at least 12"), (np.ones((30, 2)), "empty or constant")]
)
def test_too_little_to_learn_from_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        fit(recording_of(values))


@pytest.mark.parametrize("name", ["model.yaml", "model.json"])
def test_the_written_model_reads_back_exactly_with_its_names_as_text(tmp_path, name):
    names = ("007", "on", "1e3", "température 1", "a: b", "hidden/0")
    result = fit(Recording(names, field_readings(steps=40), 0, 0.1))
    write_model(result.document, tmp_path / name)
    model = read_model(tmp_path / name)
    assert (model.names, model.dt) == (names, 0.1)
    for key in ("A", "W", "C", "V", "P0", "offset"):
        np.testing.assert_array_equal(getattr(model, key), getattr(result.model, key))
    assert tuple(sensor["name"] for sensor in yaml.safe_load((tmp_path / name).read_bytes())["sensors"]) == names
