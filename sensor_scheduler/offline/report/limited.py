"""The quantities that a log's documents limit, step by step. Each is NaN while its limit is not in force."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.log_header import Header, Window
from sensor_scheduler.offline.wording import count
from sensor_scheduler.online.record import StepRecord

Stretches = Sequence[tuple[Header, slice]]


class Limited(NamedTuple):
    """A quantity that has a limit."""

    name: str
    values: Floats
    limit: float


def deviations(records: Sequence[StepRecord], headers: Stretches) -> list[Limited]:
    """Return the widest of the entries of `keep` that share a limit, for each such limit."""
    found: dict[float, Limited] = {}
    for header, span in headers:
        each = np.array([header.deviations(record) for record in records[span]] if header.keep else [])
        for within in dict.fromkeys(entry.within for entry in header.keep):
            entries = [j for j, entry in enumerate(header.keep) if entry.within == within]
            name = header.keep[entries[0]].name + f" and {len(entries) - 1} more" * (len(entries) > 1)
            widest = found.setdefault(within, Limited(name, np.full(len(records), np.nan), within))
            widest.values[span] = each[:, entries].max(1)
    return list(found.values())


def usage(records: Sequence[StepRecord], steps: Floats, headers: Stretches, *, slots: bool) -> list[Limited]:
    """Return the most that a group has used in the window up to each step: of energy, or else of slots."""
    paid: dict[str, list[tuple[int, float]]] = {}
    in_force: dict[Window, list[slice]] = {}
    for header, span in headers:
        for window in (windows := header.slots if slots else header.windows):
            in_force.setdefault(window, []).append(span)
        for k in range(span.start, span.stop) if windows else ():
            for name in records[k].active:
                paid.setdefault(name, []).append((k, 1.0 if slots else header.energy.get(name, 0.0)))
    found: dict[tuple[float, int], Limited] = {}
    for (limit, length, groups), spans in in_force.items():
        opens, most = np.searchsorted(steps, steps - length, "right"), np.zeros(len(steps))
        for group in groups:
            when, costs = np.reshape([entry for name in group for entry in paid.get(name, ())], (-1, 2)).T
            so_far = np.append(0, np.bincount(when.astype(np.intp), costs, len(steps)).cumsum())
            most = np.maximum(most, so_far[1:] - so_far[opens])
        name = f"of {limit:g} a step" if slots else f"in {count(length, 'step')}"
        used = found.setdefault((limit, length), Limited(name, np.full(len(steps), np.nan), limit)).values
        for span in spans:
            used[span] = np.fmax(used[span], most[span])
    return list(found.values())
