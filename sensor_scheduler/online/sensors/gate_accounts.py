"""What the ledger charged each sensor, set against what its gate says that it spent."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensor_scheduler.arrays import Indices
from sensor_scheduler.online.record import Decision
from sensor_scheduler.online.sensors.gate_report import EVERY_TARGET, GateReport, covers

_STEPS_KEPT = 256


class Correction(NamedTuple):
    """In the last `steps` steps, a sensor was on so many more times than was charged, or fewer."""

    name: str
    activations: int
    steps: int


class _Settled(NamedTuple):
    gate: str
    step: int
    spent: int  # the gate's count at that step
    charged: int  # ours


class GateAccounts:
    """Both sides keep running counts, so an outage of any length is settled by the first report after it."""

    def __init__(self) -> None:
        self._last: Decision | None = None
        self._places: dict[str, int] = {}
        self._charged: deque[tuple[int, Indices]] = deque(maxlen=_STEPS_KEPT)  # activations before each step
        self._origin: dict[str, int] = {}  # the step from which each sensor's are counted
        self._settled: dict[str, _Settled] = {}

    def begin(self, decision: Decision, default_on: bool) -> None:
        """Note a step. Any that were missed before it were charged as the rest of the last plan, then the default."""
        last, self._last = self._last, decision
        counts = np.zeros(0, np.intp)
        if last:
            steps = decision.step - last.step
            counts = self._charged[-1][1] + (last.mask if steps == 1 else last.plan[:steps].sum(0))
            if default_on and steps > len(last.plan):
                counts += steps - len(last.plan)
        names = decision.model.names
        if not last or (names is not last.model.names and names != last.model.names):
            counts = np.append(counts, 0)[[self._places.get(name, -1) for name in names]]
            self._places = {name: j for j, name in enumerate(names)}
            self._origin = {name: self._origin.get(name, decision.step) for name in names}
            self._settled = {name: settled for name, settled in self._settled.items() if name in self._places}
            self._charged.clear()
        self._charged.append((decision.step, counts))

    def sensors(self, report: GateReport) -> list[str]:
        """Return the model's sensors that a report is about."""
        if any(name.endswith(EVERY_TARGET) for name in report.sensors):
            return [name for name in self._places if covers(report.sensors, name)]
        return [name for name in report.sensors if name in self._places]

    def settle(self, report: GateReport) -> Iterator[Correction]:
        """Yield what a report adds to those before it. One about a step that is not among the last few says nothing."""
        for name in self.sensors(report):
            if (charged := self._charged_before(name, report.step)) is None:
                continue
            now = _Settled(report.gate, report.step, report.planned.get(name, 0) + report.unplanned, charged)
            before = self._settled.get(name)
            if before and before.step >= now.step:
                continue
            self._settled[name] = now
            if not before or before.gate != now.gate:  # its count starts at `since`, unless another gate told of that
                opening = None if before and before.step > report.since else self._charged_before(name, report.since)
                before = now if opening is None else _Settled(now.gate, report.since, 0, opening)
            spent = now.spent - before.spent
            if 0 <= spent <= now.step - before.step and (extra := spent - now.charged + before.charged):
                yield Correction(name, extra, self._charged[-1][0] + 1 - before.step)

    def _charged_before(self, name: str, step: int) -> int | None:
        if step == self._origin[name]:
            return 0
        return next((int(counts[self._places[name]]) for at, counts in reversed(self._charged) if at == step), None)
