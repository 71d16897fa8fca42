"""The state file, from which a killed process resumes its estimate and its ledger.

It is a NumPy archive, whose checksums find corruption: `header` is JSON, and the rest are plain arrays. `P` holds the
entries of the covariance's blocks, stack by stack, and `members` their states. In format 1 it was one dense matrix.
"""

import contextlib
import json
import math
import os
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HISTORY_ENTRIES
from sensor_scheduler.online.filtering.carry_over import SavedBelief
from sensor_scheduler.online.spending.ledger import Doubt, SavedLedger
from sensor_scheduler.online.spending.pacing import Balance
from sensor_scheduler.online.worker import Worker
from sensor_scheduler.problem.block_diagonal import BlockDiagonal, Partition

FORMAT = 2
_LEAST_PAUSE = 0.1  # seconds between writes, to spare flash memory


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The loop's state after one mask."""

    stamp: float  # of that mask
    period: float
    ledger: SavedLedger
    belief: SavedBelief
    belief_step: int
    budget: str | None = None  # the text of the one in force, where that came from a topic or a parameter
    start_budget: str | None = None  # a digest of the one that the node started with, so that an edit to that wins


class StateFile:
    """Saves snapshots on a thread of its own. The file is replaced whole, so it is never seen half written."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.error: str | None = None  # why the last write failed
        self._tried, self._closing = threading.Event(), threading.Event()
        self._worker: Worker[Snapshot] = Worker("state file", self._write)

    def load(self) -> Snapshot | None:
        """Return the saved state, or None where there is no file. Raises InputError where it cannot be used."""
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if (found := header["format"]) in range(1, FORMAT + 1):
                    return _unpack(header, archive)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot read the state file {self.path}: {error.strerror or 'it is corrupt'}") from None
        except Exception:  # zipfile, NumPy and json each have several errors for damaged data
            raise InputError(f"the state file {self.path} is corrupt, or is some other kind of file") from None
        raise InputError(f"the state file {self.path} has format {found!r}, and this version reads up to {FORMAT}")

    def save(self, snapshot: Snapshot | None, wait: float = 0.0) -> None:
        """Have a snapshot written soon, in place of any that is still waiting.

        Before the first mask goes out, `wait` some seconds for the write: with no file, a restart would know nothing.
        """
        if snapshot is not None:
            self._worker.put(snapshot)
            self._tried.wait(wait)

    def close(self, timeout: float = 0.4) -> None:
        """Write what is waiting, unless the disk hangs for `timeout` seconds."""
        self._closing.set()
        self._worker.close(timeout)

    def _write(self, snapshot: Snapshot) -> None:
        start, partial = time.monotonic(), Path(f"{self.path}.partial")
        try:
            with partial.open("wb") as file:
                np.savez(file, **_pack(snapshot))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
            self.error = None
        except (OSError, ValueError, MemoryError) as error:
            self.error = f"cannot write the state file {self.path}: {getattr(error, 'strerror', None) or error}"
            with contextlib.suppress(OSError, ValueError):
                partial.unlink()
        self._tried.set()
        self._closing.wait(min(max(_LEAST_PAUSE, 4 * (time.monotonic() - start)), 5.0))


def _pack(snapshot: Snapshot) -> dict[str, Any]:
    ledger, belief = snapshot.ledger, snapshot.belief
    header = {
        "format": FORMAT,
        "stamp": snapshot.stamp,
        "period": snapshot.period,
        "belief_step": snapshot.belief_step,
        "states": belief.states,
        "stacks": [stack.shape for stack in belief.P.partition.members],
        "twists": belief.twists,
        "budget": snapshot.budget,
        "start_budget": snapshot.start_budget,
        "step": ledger.step,
        "sensors": ledger.names,
        "history_steps": len(ledger.totals) - 1,
        "selected_at": ledger.selected_at,
        "balances": {
            key: [credit, remaining if math.isfinite(remaining) else None, *rest]
            for key, (credit, remaining, *rest) in ledger.balances.items()
        },
        "unpaced": ledger.unpaced,
        "doubts": ledger.doubts,
    }
    places = np.flatnonzero(ledger.totals[1:] != ledger.totals[:-1])
    totals = ledger.totals.ravel()
    return {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "x": belief.x,
        "P": np.concatenate([stack.ravel() for stack in belief.P.stacks]),
        "members": np.concatenate([stack.ravel() for stack in belief.P.partition.members]),
        "energy": ledger.energy,
        "off_for": ledger.off_for,
        "spent_at": places,  # into steps x sensors
        "spent": totals[places + len(ledger.names)] - totals[places],
    }


def _unpack(header: dict[str, Any], arrays: Any) -> Snapshot:
    """Rebuild a snapshot. The checksums have passed, so this only rules out files that some other program wrote."""
    energy, amounts = arrays["energy"].astype(float), arrays["spent"].astype(float)
    names, off_for = tuple(map(str, header["sensors"])), arrays["off_for"].astype(np.intp)
    step, belief_step, steps = (int(header[key]) for key in ("step", "belief_step", "history_steps"))
    stamp, period = float(header["stamp"]), float(header["period"])
    balances = {
        key: Balance(float(credit), math.inf if remaining is None else float(remaining), int(until), *map(float, rest))
        for key, (credit, remaining, until, *rest) in header["balances"].items()
    }
    doubts = tuple(Doubt(str(key), int(end), int(n), float(r), float(c)) for key, end, n, r, c in header["doubts"])
    numbers = [energy, amounts, [stamp, period], [d[1:] for d in doubts]]
    numbers += [[(b.credit, min(b.remaining, 0), *b[2:]) for b in balances.values()]]
    if not (
        all(np.isfinite(array).all() for array in numbers)
        and off_for.shape == energy.shape == (len(energy),)
        and len(off_for) <= len(names)
        and 0 <= belief_step < step < 2**53
        and period > 0
        and steps * len(names) <= 2 * MAX_HISTORY_ENTRIES
    ):
        raise ValueError
    spent = np.zeros((steps + 1, len(names)))
    spent[1:].flat[arrays["spent_at"]] = amounts
    unpaced, selected_at = tuple(map(str, header["unpaced"])), int(header["selected_at"])
    ledger = SavedLedger(step, names, spent.cumsum(0), energy, off_for, balances, unpaced, doubts, selected_at)
    budgets = (None if header.get(key) is None else str(header[key]) for key in ("budget", "start_budget"))
    return Snapshot(stamp, period, ledger, _unpack_belief(header, arrays), belief_step, *budgets)


def _unpack_belief(header: dict[str, Any], arrays: Any) -> SavedBelief:
    x, entries = arrays["x"].astype(float), arrays["P"].astype(float).ravel()
    states = None if header["states"] is None else tuple(map(str, header["states"]))
    shapes, members = (
        ([(1, len(x))], np.arange(len(x))) if header["format"] == 1 else (header["stacks"], arrays["members"])
    )
    twists = {str(robot): (float(speed), float(turn)) for robot, (speed, turn) in header.get("twists", {}).items()}
    if not (
        all(np.isfinite(numbers).all() for numbers in (x, entries, [*twists.values()]))
        and x.shape == (len(states or x),)
        and np.array_equal(np.sort(members), np.arange(len(x)))
        and len(entries) == sum(blocks * size**2 for blocks, size in shapes)
    ):
        raise ValueError
    stacks = np.split(members.astype(np.intp), np.cumsum([blocks * size for blocks, size in shapes])[:-1])
    partition = Partition(tuple(map(np.reshape, stacks, shapes)))
    return SavedBelief(x, BlockDiagonal(partition, partition.unflatten(entries)), states, twists)
