"""A step log as arrays over time, averaged down to what a plot can show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.offline.log_header import stretches
from sensor_scheduler.offline.report.limited import Limited, Stretches, deviations, usage
from sensor_scheduler.offline.report.tracks import Tracks, tracks_of
from sensor_scheduler.offline.summary import Summary, Tally, figure
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.problem.accuracy import positions

MAX_POINTS = 800  # about a plot's width in pixels


@dataclass(frozen=True, eq=False)
class Trace:
    """One run. Each series has a point for every `stride` steps, and NaN where the log does not say."""

    name: str
    summary: Summary
    solvers: tuple[str, ...]
    sensors: tuple[str, ...]
    steps: Floats  # each point's first step
    stride: int
    on: Floats  # sensors x points: the share of steps in which each was on
    unheard: Floats  # the same, for on with no reading fused
    duty: Floats  # per sensor: its share of all steps
    error: Floats
    predicted_error: Floats
    state_sigma: Floats  # the root mean of the states' variances
    position_sigma: Floats  # the same, of each robot's summed x, y and z
    spent: Floats  # energy, summed from the start
    energy_left: dict[str, Floats]
    paces: tuple[tuple[float, float, int], ...]  # of each battery rule: its first step, its charge and its steps
    windows: tuple[Limited, ...]  # energy; like the next two, the highest in each point
    slots: tuple[Limited, ...]
    accuracy: tuple[Limited, ...]
    tracks: Tracks | None
    solve_time: Floats  # the longest in each point, since that is what a deadline meets
    gap: Floats


def trace_of(name: str, records: Sequence[StepRecord]) -> Trace:
    """Gather a log's records, of which there must be one."""
    steps = np.array([record.step for record in records], float)
    if (np.diff(steps) <= 0).any() or np.ptp(steps) > 100 * len(steps):  # the node was reset, or long asleep
        steps = np.arange(len(steps), dtype=float)
    stride = int(np.ptp(steps)) // MAX_POINTS + 1
    points = ((steps - steps[0]) // stride).astype(np.intp)
    sizes = np.bincount(points)

    headers = list(stretches(records))
    listed = [name for header, _ in headers for name in header.sensors]
    sensors = tuple(dict.fromkeys([*listed, *sorted({name for record in records for name in record.active})]))
    row = {sensor: j for j, sensor in enumerate(sensors)}
    on, unheard = np.zeros((2, len(sensors), len(sizes)))
    for point, record in zip(points, records, strict=True):
        on[[row[sensor] for sensor in record.active], point] += 1
        unheard[[row[sensor] for sensor in set(record.active) - set(record.fused)], point] += 1

    def mean(values: Sequence[float | None] | Floats) -> Floats:
        return _mean(points, np.array(values, float))

    def highest(values: Sequence[float | None] | Floats) -> Floats:
        most = np.full(len(sizes), np.nan)
        np.fmax.at(most, points, np.array(values, float))
        return np.where(np.abs(most) < 1e150, most, np.nan)

    def peaks(quantities: Sequence[Limited]) -> tuple[Limited, ...]:
        return tuple(each._replace(values=highest(each.values)) for each in quantities)

    paces: dict[tuple[float, int], float] = {}
    for header, span in headers:
        for battery in header.batteries:
            paces.setdefault(battery, steps[span.start] if span.start else 0)
    batteries = dict.fromkeys(label for record in records for label in record.energy_left)
    return Trace(
        name=name,
        summary=Tally(records).summary(),
        solvers=tuple(dict.fromkeys(record.solver for record in records)),
        sensors=sensors,
        steps=steps[0] + stride * np.arange(len(sizes)),
        stride=stride,
        on=on / np.maximum(sizes, 1),
        unheard=unheard / np.maximum(sizes, 1),
        duty=on.sum(1) / len(records),
        error=np.sqrt(mean([figure(record, "error") ** 2 for record in records])),
        predicted_error=np.sqrt(mean([figure(record, "predicted_error") ** 2 for record in records])),
        state_sigma=np.sqrt(mean([np.abs(r.variance).mean() if len(r.variance) else None for r in records])),
        position_sigma=np.sqrt(mean([*_position_variances(records, headers)])),
        spent=mean(np.cumsum(np.array([record.spent for record in records], float))),
        energy_left={label: mean([record.energy_left.get(label) for record in records]) for label in batteries},
        paces=tuple((first, *battery) for battery, first in paces.items()),
        windows=peaks(usage(records, steps, headers, slots=False)),
        slots=peaks(usage(records, steps, headers, slots=True)),
        accuracy=peaks(deviations(records, headers)),
        tracks=tracks_of(records),
        solve_time=highest([record.solve_time for record in records]),
        gap=mean([None if record.solver == "greedy" else record.gap for record in records]),
    )


def smoothed(series: Floats, points: int) -> Floats:
    """Return the root mean square over a window of so many points, centred on each."""
    known, window = np.isfinite(series), np.ones(min(points, len(series)))
    sums, counts = (np.convolve(terms, window, "same") for terms in (np.where(known, series, 0) ** 2, known))
    return np.sqrt(sums / np.where(counts > 0, counts, np.nan))


def _mean(points: Indices, values: Floats) -> Floats:
    known = np.abs(values) < 1e300
    counts = np.bincount(points, known)
    return np.asarray(np.bincount(points, np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan))


def _position_variances(records: Sequence[StepRecord], headers: Stretches) -> Iterator[float]:
    for header, span in headers:
        robots = positions(header.states)
        states = [state for own in robots.values() for state in own]
        for record in records[span]:
            known = robots and len(record.variance) == len(header.states)
            yield np.abs(record.variance[states]).sum() / len(robots) if known else np.nan
