"""Learn a model document from a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensor_scheduler import blas_threads
from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.fitting import gaps, units
from sensor_scheduler.offline.fitting.dynamics import Regularisation, System, learn, reduced
from sensor_scheduler.offline.fitting.screening import MIN_READINGS, Screened, screen
from sensor_scheduler.offline.fitting.validation import LADDERS, PASSES, Folds, Prediction
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.offline.readers.sensor_list import sensor_entry
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.model import Model, parse_model
from sensor_scheduler.problem.sensor import Sensor

MIN_STEPS = 12
STAGES = PASSES * len(LADDERS) + 3

_MAX_SIGNALS = 200  # with more columns, the states are their leading patterns, so that a step stays quick
_HIDDEN_SCALE = 0.01  # hidden states are kept this small, so that the `total` objective is the signals' error
_DIGITS = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and how it came about."""

    document: dict[str, Any]
    model: Model
    regularisation: Regularisation
    prediction: Prediction
    notes: tuple[str, ...]  # what was done about faulty columns, and what the user should decide


def fit(
    recording: Recording, sensors: Sequence[Sensor] | None = None, advance: Callable[[], None] = lambda: None
) -> Fit:
    """Fit a stable model whose stationary covariance is P0.

    Args:
        recording: The readings to learn from.
        sensors: Whose rows the columns are, in order. By default every column is a sensor.
        advance: Called after each of the STAGES.
    """
    if (steps := int(np.isfinite(recording.values).any(1).sum())) < MIN_STEPS:
        raise InputError(f"there are readings at {count(steps, 'step')}, and a fit needs at least {MIN_STEPS}")
    periods = np.array([recording.periods.get(name, 0.0) for name in recording.names])
    screened = screen(units.centred_angles(recording.values, periods))
    if not screened.usable.any():
        raise InputError("every column is empty or constant, so there is nothing to learn")
    values, periods = screened.values[:, screened.usable], periods[screened.usable]
    if periods.any() and len(periods) > _MAX_SIGNALS:
        raise InputError(f"an angle needs a state of its own, which it has among at most {_MAX_SIGNALS} columns")
    per_state = np.where(periods > 0, periods / (2 * np.pi), 1.0)  # an angle's state is in radians
    centre, scale = np.nanmean(values, axis=0), _scales(values)
    values = (values - centre) / scale

    with blas_threads.limited():
        filled = gaps.fill(values)
        advance()
        sample = np.unique(np.linspace(0, values.shape[1] - 1, _MAX_SIGNALS).astype(int))
        folds = Folds(values[:, sample], [copy[:, sample] for copy in filled])
        chosen = folds.choose(advance)
        prediction = folds.prediction(chosen, scale[sample])
        advance()
        system = learn(filled, chosen, len(values))
        # One factor on all covariances changes no gain and no schedule, and makes the predicted error honest.
        factor = folds.overconfidence(chosen)
        system = system._replace(W=factor * system.W, V=factor * system.V, P=factor * system.P)
        system = _in_own_units(system, centre, scale, per_state)
        if values.shape[1] > _MAX_SIGNALS:
            system = reduced(system, _MAX_SIGNALS)
        advance()

    document = _document(_for_all_columns(system, screened), recording, screened.usable, sensors)
    notes = _notes(recording.names, screened)
    names, plain = np.array(recording.names, object)[screened.usable], periods == 0
    notes += units.undeclared_angles(names[plain].tolist(), screened.values[:, screened.usable][:, plain])
    notes += units.unlike_units(names.tolist(), np.nanstd(values, axis=0) * scale / per_state)
    return Fit(document, parse_model(document), chosen, prediction, tuple(notes))


def _scales(values: Floats) -> Floats:
    """Give like columns one scale, so that they can inform each other's variance, and unlike ones their own."""
    spread = np.log(np.maximum(np.nanstd(values, axis=0), 1e-100))
    typical = np.median(spread)
    return np.asarray(np.exp(spread - np.clip(spread - typical, -np.log(2), np.log(2))))


def _in_own_units(system: System, centre: Floats, scale: Floats, per_state: Floats) -> System:
    A, W, C, V, P, mean = system
    signals = scale / per_state
    unit = np.append(signals, np.full(len(A) - len(scale), _HIDDEN_SCALE * signals.min()))
    C = C * per_state[:, None]
    squares = np.outer(unit, unit)
    return System(A * unit[:, None] / unit, W * squares, C, V * scale**2, P * squares, centre + scale * mean)


def _for_all_columns(system: System, screened: Screened) -> System:
    """Give the empty and constant columns rows too, and trust each column as far as it was seen."""
    usable, present = screened.usable, np.isfinite(screened.values)
    variance = ((system.C @ system.P) * system.C).sum(1)
    C, V = np.zeros((len(usable), len(system.A))), np.full(len(usable), system.V.min())
    mean = np.full(len(usable), np.median(system.mean))
    # A column's place in the model is a guess from its readings. With few, the scheduler must not build on it.
    seen = present.sum(0)[usable]
    C[usable], V[usable], mean[usable] = system.C, system.V + variance * (1 / seen - 1 / seen.max()), system.mean
    # Among unlike columns there is no guessing an empty one's unit, and a wrong guess would corrupt the others.
    C[screened.empty] = system.C.mean(0) if _are_alike(screened) else 0
    V[screened.empty] = variance.max()
    mean[screened.constant] = np.fmax.reduce(screened.values)[screened.constant]
    return system._replace(C=C, V=V, mean=mean)


def _are_alike(screened: Screened) -> bool:
    """Say whether several columns show one quantity: nearly all have about the same level and spread."""
    values = screened.values[:, screened.usable]
    level, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    typical = np.median(spread)
    alike = (np.abs(level - np.median(level)) < 3 * typical) & (spread < 3 * typical) & (3 * spread > typical)
    return len(alike) >= 3 and bool(alike.mean() >= 0.9)


def _document(system: System, recording: Recording, usable: Bools, sensors: Sequence[Sensor] | None) -> dict[str, Any]:
    entries = []
    for sensor in sensors or [Sensor(name, slice(j, j + 1)) for j, name in enumerate(recording.names)]:
        rows = sensor.rows
        own = rows if rows.stop - rows.start > 1 else rows.start  # one row's V and offset are plain numbers
        numbers = {"V": _rounded(system.V[own]), "offset": system.mean[own].tolist(), "C": _rounded(system.C[rows])}
        entries.append(sensor_entry(sensor) | numbers)
    n = len(system.A)
    signals = [name for name, kept in zip(recording.names, usable, strict=True) if kept and usable.sum() <= n]
    angles = [name for name in signals if name in recording.periods]
    prefix = "hidden" if signals else "pattern"
    others = [name for i in range(2 * n) if (name := f"{prefix}/{i}") not in signals]
    return {
        "format": 1,
        "dt": recording.dt,
        "sensors": entries,
        "states": [*signals, *others][:n],
        **({"angles": angles} if angles else {}),
        "A": _rounded(system.A),
        "W": _rounded_covariance(system.W),
        "P0": _rounded_covariance(system.P),
    }


def _rounded(array: Floats) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"), otypes=[float])(array).tolist()


def _rounded_covariance(matrix: Floats) -> Any:
    """Raise the diagonal by more than rounding can take away, so that the matrix stays semidefinite."""
    margin = len(matrix) * 10.0 ** (1 - _DIGITS)
    return _rounded((matrix + matrix.T) / 2 + margin * np.diag(np.diag(matrix)))


def _notes(names: Sequence[str], screened: Screened) -> list[str]:
    def counted(counts: Any) -> list[str]:
        return [f"{names[j]} ({counts[j]:,})" for j in np.argsort(-counts, kind="stable") if counts[j]]

    def flagged(flags: Bools) -> list[str]:
        return [names[j] for j in np.flatnonzero(flags).tolist()]

    sparse = screened.usable & (np.isnan(screened.values).mean(0) > 0.5)
    stand_in = "a noisy average of the others" if _are_alike(screened) else "noise alone"
    findings = {
        f"empty (under {MIN_READINGS} readings), so modelled as {stand_in}": flagged(screened.empty),
        "constant, so modelled as that value, and not worth reading": flagged(screened.constant),
        "spikes left out": counted(screened.spikes),
        "stuck values and error codes left out": counted(screened.stuck),
        "more than half missing, so filled in from the rest and trusted less": flagged(sparse),
    }
    notes = [f"{finding}: {listing(columns, 20)}" for finding, columns in findings.items() if columns]
    steps, columns = len(screened.values), int(screened.usable.sum())
    if columns >= steps:
        notes.append(
            f"more columns ({columns:,}) than steps ({steps:,}), so W is smoothed; a longer recording will help"
        )
    if columns > _MAX_SIGNALS:
        notes.append(f"the states are the {_MAX_SIGNALS} leading patterns of the columns, and the rest counts as noise")
    return notes
