"""Each sensor's state: whether it answers, what is wrong with its readings, and when to try it again."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from sensor_scheduler.arrays import Bools
from sensor_scheduler.online.filtering.fixed_lag import Fusion
from sensor_scheduler.online.status import Finding, Level, Report

RECENT_STEPS = 100  # for which a fault stays in the diagnostics
_FIRST_PROBE, _LONGEST_WAIT = 8, 64  # steps between probes of one sensor, doubling from the first
_PROBE_SPACING = 4  # steps between probes of any, so that a dead robot's many sensors do not eat the budget


class Fault(Enum):
    """Why a reading was not used as it came. The values are the keys of the counts in diagnostics."""

    NOT_FINITE = "not finite"
    SIZE = "wrong size"
    LATE = "too late"
    AHEAD = "stamped ahead"
    OUTLIER = "outliers"
    COVARIANCE = "unusable covariance"
    DUPLICATE = "duplicates"
    SUPERSEDED = "superseded"


_CAUSES = {
    Fault.NOT_FINITE: "sends values that are not finite; check its driver and its `fields`",
    Fault.SIZE: "sends a number of values that differs from the rows of its C",
    Fault.LATE: "stamps its readings about {offset:.2g} s in the past, beyond `lag`; raise that, or check its clock",
    Fault.AHEAD: "stamps its readings about {offset:.2g} s ahead; check its clock and use_sim_time",
    Fault.OUTLIER: "sends outliers, which the gate drops",
    Fault.COVARIANCE: "sends a covariance that is not positive definite, so the model's V is used",
}


@dataclass
class Misfit:
    """A running mean of normalised innovations squared, which is 1 where the model fits."""

    mean: float = 0.0
    count: int = 0

    def add(self, surprise: float) -> None:
        """Take one more, clipped at five sigma so that a lone outlier is not a misfit."""
        self.count += 1
        self.mean += ((surprise if surprise < 25 else 25) - self.mean) / min(self.count, 50)

    @property
    def too_large(self) -> bool:
        """Whether the errors are larger than the model says, well beyond chance."""
        return self.count >= 20 and self.mean > 3


@dataclass
class SensorHealth:
    """What is known of one sensor."""

    misses: int = 0  # steps on, since it was last heard
    answered: bool = False  # since the last step ended
    wait: int = 0  # steps between its probes; 0 unless it is silent
    next_probe: int = 0
    received: int = 0
    fused: int = 0
    counts: Counter[Fault] = field(default_factory=Counter)
    last_seen: dict[Fault, int] = field(default_factory=dict)
    offsets: dict[Fault, float] = field(default_factory=dict)
    misfit: Misfit = field(default_factory=Misfit)


class Health:
    """Every sensor's state, by name."""

    def __init__(self) -> None:
        self.sensors: dict[str, SensorHealth] = {}
        self.misfit = Misfit()
        self.step = 0
        self._names: tuple[str, ...] = ()
        self._silent: set[str] = set()
        self._next_probe = 0

    @property
    def all_silent(self) -> bool:
        """Whether nothing answers, which points at the network and not at the sensors."""
        return 0 < len(self._silent) == len(self.sensors)

    def begin(self, step: int, names: tuple[str, ...], active: Iterable[str], probe: int | None) -> None:
        """Note a step's sensors and mask."""
        self.step = step
        if names != self._names:
            self._names, self.sensors = names, {name: self.sensors.get(name) or SensorHealth() for name in names}
            self._silent &= set(names)
        for name in self._silent.intersection(active):
            sensor = self.sensors[name]
            sensor.wait = min(2 * sensor.wait, _LONGEST_WAIT)
            sensor.next_probe = step + sensor.wait
            if probe is not None and name == names[probe]:
                self._next_probe = step + _PROBE_SPACING

    def end(self, unanswered: Iterable[str], silent_after: int) -> None:
        """Note the sensors that were on in a step, and sent nothing for it. A late reading is an answer too."""
        for name in unanswered:
            if (sensor := self.sensors.get(name)) and not sensor.answered:
                sensor.misses += 1
                if 0 < silent_after <= sensor.misses and not sensor.wait:
                    sensor.wait, sensor.next_probe = _FIRST_PROBE, self.step + _FIRST_PROBE
                    self._silent.add(name)
        for sensor in self.sensors.values():
            sensor.answered = False
        if not silent_after:
            self._take_back(self._silent)

    def heard(self, name: str) -> None:
        """Note a usable reading, whether or not its sensor was on."""
        if sensor := self.sensors.get(name):
            sensor.received, sensor.answered, sensor.misses = sensor.received + 1, True, 0
            if sensor.wait:
                self._take_back(self._silent if self.all_silent else {name})

    def count(self, name: str, fault: Fault, offset: float = 0.0) -> None:
        """Note a reading that was not used as it came, and for a clock's fault its offset in seconds."""
        if sensor := self.sensors.get(name):
            sensor.counts[fault] += 1
            sensor.last_seen[fault] = self.step
            if not abs(offset - sensor.offsets.get(fault, np.inf)) <= 0.25 * offset:  # so that the message holds still
                sensor.offsets[fault] = offset

    def settle(self, fusion: Fusion) -> None:
        """Note what finally became of one step's readings."""
        fused = set(fusion.fused)
        for name, surprise in fusion.surprise.items():
            if name not in fused:
                self.count(name, Fault.OUTLIER)
            if sensor := self.sensors.get(name):
                sensor.fused += name in fused
                sensor.misfit.add(surprise)
                self.misfit.add(surprise)

    def outlook(self, names: tuple[str, ...], step: int) -> tuple[Bools, int | None]:
        """Return the sensors to plan around at a step, and the one to probe, if any."""
        if not self._silent or self.all_silent:
            return np.zeros(len(names), bool), None
        silent = np.array([name in self._silent for name in names])
        turns = [(self.sensors[names[j]].next_probe, j) for j in np.flatnonzero(silent).tolist()]
        due, j = min(turns, default=(step + 1, 0))
        return silent, j if max(due, self._next_probe) <= step else None

    def report(self, name: str) -> Report:
        """Return one sensor's state, and the likely cause of any fault."""
        sensor = self.sensors.get(name) or SensorHealth()
        findings: list[Finding] = [
            (Level.WARN, f"{name} {_CAUSES[fault].format(offset=sensor.offsets[fault])}")
            for fault, step in sensor.last_seen.items()
            if fault in _CAUSES and self.step - step < RECENT_STEPS
        ]
        if sensor.wait:
            cause = "its driver or its link is down" if sensor.received else "check its topic, type and driver"
            findings.insert(0, (Level.WARN, f"{name} is silent" + ("" if findings else f": {cause}")))
        if sensor.misfit.too_large:
            findings.append(
                (Level.WARN, f"{name} is further from the estimate than its V allows: a bias, or V too small")
            )
        return Report.of(
            findings,
            "ok" if sensor.received else "no reading yet",
            state="silent" if sensor.wait else "degraded" if findings else "ok",
            received=sensor.received,
            fused=sensor.fused,
            misfit=sensor.misfit.mean,
            **{fault.value: count for fault, count in sensor.counts.items()},
        )

    def _take_back(self, names: set[str]) -> None:
        for name in names:
            self.sensors[name].wait = self.sensors[name].misses = 0
        self._silent = self._silent - names
        self._next_probe = 0  # others that fell silent with it may be back too
