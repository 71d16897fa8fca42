"""Find the step of readings that come at their own times, and put them on a grid of such steps."""

from collections.abc import Sequence

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.recording import Recording
from sensor_scheduler.offline.wording import count

Block = tuple[Floats, Floats]  # stamps, and stamps x columns values

MAX_CELLS = 100_000_000  # steps x columns
_NANOSECOND = 1e-9  # closer stamps are the same time
_MAX_STEPS_PER_STAMP = 1000  # a grid that is emptier than this comes from a wrong time or a wrong step
# A fit fills in every empty step, so past this share of the steps and this many cells, the user must choose the step.
_MOST_EMPTY_ON_BEAT = 1 / 2, 150_000
_MOST_EMPTY_OFF_BEAT = 1 / 4, 40_000


def usual_step(stamps: Floats) -> float:
    """Return the spacing of stamps that may jitter, repeat and have gaps, in as few digits as fit them."""
    gaps = np.diff(np.sort(stamps))
    gaps = gaps[gaps >= _NANOSECOND]
    if not len(gaps):
        raise InputError("readings from at least two different times are needed")
    guess = float(np.quantile(gaps, 0.2, method="lower"))
    guess = float(np.median(gaps[(gaps >= guess / 1.5) & (gaps <= 1.5 * guess)]))
    multiples = np.round(gaps / guess)
    regular = (multiples >= 1) & (np.abs(gaps / guess - multiples) < 0.25)
    if regular.mean() < 0.8:
        return float(f"{np.median(gaps):.2g}")
    regular &= ~_strays(gaps / guess - multiples, regular)
    steps = multiples[regular].sum()
    dt = float(gaps[regular].sum() / steps)
    # Rounding may move the last step by a tenth of a step, and a short recording's step by a thousandth.
    slack = dt * min(0.1 / steps, 1e-3)
    return next(short for digits in range(1, 18) if abs((short := float(f"{dt:.{digits}g}")) - dt) <= slack)


def _strays(errors: Floats, regular: Bools) -> Bools:
    """Flag the gaps that an event or a restart has moved, and that would pull the mean off the usual spacing."""
    usual = np.quantile(np.abs(errors[regular]), 0.8, method="lower")
    beside = np.convolve(~regular, [1, 0, 1])[1:-1] > 0
    # Rounded stamps are off by the same amount again and again, and that does belong in the mean.
    _, kinds, counts = np.unique(np.round(errors, 3), return_inverse=True, return_counts=True)
    return np.asarray((np.abs(errors) > 5 * usual + 1e-3) & (beside | ((usual < 1e-4) & (counts[kinds] <= 2))))


def middle_step(series: Sequence[Floats]) -> float:
    """Return a step in which at least half of the sensors report, from each one's stamps."""
    steps = sorted(usual_step(stamps) for stamps in series if len(stamps) and np.ptp(stamps) > 1e-6)
    if not steps:
        raise InputError("readings from at least two different times are needed")
    return steps[len(steps) // 2]


def table_step(blocks: Sequence[Block]) -> float:
    """Return the rows' spacing; or the middle sensor's, where each reports at its own times."""
    stamps = np.unique(np.concatenate([own for own, _ in blocks]))
    rows = usual_step(stamps)
    series = [own[np.isfinite(column)] for own, block in blocks for column in block.T]
    series = [own for own in series if len(own) > 2 and np.ptp(own) > 1e-6]
    if len(series) < 2 or max(map(len, series)) > 0.9 * len(stamps):
        return rows
    # Rows that keep one beat, with readings missing here and there, are no such case.
    even = np.concatenate([np.abs(gaps / np.median(gaps) - 1) < 0.1 for gaps in map(np.diff, map(np.unique, series))])
    steady = len(even) > 10 * len(series) and even.mean() > 0.7
    if not steady and _keep_beat(np.diff(stamps), rows) and len(stamps) > 0.4 * np.ptp(stamps) / rows:
        return rows
    return rows if min(map(usual_step, series)) < 1.2 * rows else middle_step(series)


def _keep_beat(gaps: Floats, dt: float) -> bool:
    return not len(gaps) or bool(np.mean(np.abs(gaps / dt - np.round(gaps / dt)) < 0.25) >= 0.8)


def on_grid(names: Sequence[str], blocks: Sequence[Block], dt: float, *, chosen: bool = True) -> Recording:
    """Put readings into steps of `dt`. Where a step has several, the newest counts, as it does in the node.

    The blocks' columns, side by side, are `names`. A step that the user has not `chosen` must suit the readings.
    """
    stamps = np.concatenate([own for own, _ in blocks])
    _require_compact(stamps, dt, len(names), chosen)
    steps = _step_numbers(stamps, dt)
    values = np.full((steps.max() + 1, len(names)), np.nan)
    columns, first, replaced = iter(values.T), 0, 0
    for own, block in blocks:
        newest_first = np.argsort(own, kind="stable")[::-1]
        for readings in block.T:
            present = newest_first[np.isfinite(readings[newest_first])]
            filled, newest = np.unique(steps[first + present], return_index=True)
            next(columns)[filled] = readings[present[newest]]
            replaced += len(present) - len(filled)
        first += len(own)
    notes = []
    if replaced:
        remedy = "" if chosen else "; --dt gives another"
        notes.append(f"{count(replaced, 'reading')} gave way to a newer one in the same {dt:g} s step{remedy}")
    if empty := len(values) - len(np.unique(steps)):
        remedy = "; --dt gives a longer step" if 3 * empty > len(values) and not chosen else ""
        notes.append(f"nothing was recorded in {empty:,} of {count(len(values), 'step')} of {dt:g} s{remedy}")
    return Recording(tuple(names), values, float(stamps.min()), dt, tuple(notes))


def _step_numbers(stamps: Floats, dt: float) -> Indices:
    """Number the steps so that stamps which keep a beat fall mid-step, where jitter cannot move them."""
    turns = (stamps - stamps.min()) / dt
    beat = np.exp(2j * np.pi * turns).mean()
    shift = 0.5 - np.angle(beat) / (2 * np.pi) if abs(beat) > 0.7 else _lull(turns)
    steps = np.floor(turns + shift).astype(np.intp)
    return np.asarray(steps - steps.min())


def _lull(turns: Floats) -> float:
    """Where sensors keep one beat out of phase, return how long before the first stamp none of them reports."""
    before = np.sort(np.append((1e-4 - turns) % 1, 1))
    lulls = np.flatnonzero(np.diff(before) > max(0.05, 20 / len(turns)))
    return float(before[lulls[0]] + before[lulls[0] + 1]) / 2 if len(lulls) and before[lulls[0]] < 0.25 else 1e-4


def _require_compact(stamps: Floats, dt: float, columns: int, chosen: bool) -> None:
    steps, ordered = float(np.ptp(stamps)) / dt + 1, np.unique(stamps)
    gaps = np.diff(ordered)
    empty = np.sort(np.maximum(np.round(gaps / dt) - 1, 0))
    # A few outages leave the step right for the rest. Two rates in one file do not.
    two_rates = empty[: -1 - len(empty) // 50].sum() > 9 * len(ordered)
    share, cells = _MOST_EMPTY_ON_BEAT if _keep_beat(gaps, dt) else _MOST_EMPTY_OFF_BEAT
    if steps * columns > MAX_CELLS:
        problem = f"over the limit of {MAX_CELLS:,} cells"
    elif steps > _MAX_STEPS_PER_STAMP * len(stamps):
        problem = "nearly all of them empty"
    elif not chosen and (two_rates or empty.sum() > max(share * steps, cells / max(columns, 4))):
        problem = f"{np.floor(100 * empty.sum() / steps):.0f}% of them empty"
    else:
        return
    longest = int(gaps.argmax()) if len(gaps) else -1
    longer = float(f"{np.quantile(gaps, 0.9):.2g}") if len(gaps) else dt
    example = f", such as --dt {longer:g}" if longer > 1.2 * dt else ""
    raise InputError(
        f"the times span {steps:.3g} steps of {dt:g} s, {problem}; the longest gap runs from "
        f"{ordered[longest]:.15g} to {ordered[longest + 1]:.15g} s. Give the step with --dt{example}; take a part "
        "with --from and --until; or mend a wrong time or clock"
    )
