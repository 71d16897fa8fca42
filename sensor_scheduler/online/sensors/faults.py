"""What can be wrong with a sensor's readings, and how that is put into words."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum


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

    joined: float = 0.0  # the loop's running time when it entered the model
    misses: float = 0.0  # readings that were expected of it, since it was last heard
    heard_at: int = -1  # how many steps had ended by then
    alive_in: int = -1  # the last step in which it said that it saw nothing
    wait: int = 0  # steps between its probes; 0 unless it is silent
    next_probe: int = 0
    received: int = 0
    fused: int = 0
    counts: Counter[Fault] = field(default_factory=Counter)
    last_seen: dict[Fault, int] = field(default_factory=dict)
    offsets: dict[Fault, float] = field(default_factory=dict)
    outliers: tuple[int, ...] = ()  # the steps of the last few
    misfit: Misfit = field(default_factory=Misfit)

    def warnings(self, since: int, silent: bool, why_empty: str | None) -> list[str]:
        """Return what has been wrong since a step, each as a phrase to follow the sensor's name."""
        found = []
        for fault, seen in self.last_seen.items():
            if fault in _CAUSES and seen > since:
                found.append(_CAUSES[fault].format(offset=self.offsets[fault]))
        if silent:
            cause = "its driver or its link is down" if self.received else "check its topic, type and driver"
            found.insert(0, "is silent" if found else f"is silent: {cause}")
        elif why_empty and not found:
            found.append(f"leaves many paid slots empty: {why_empty}")
        if self.misfit.too_large:
            found.append("is further from the estimate than its V allows: a bias, or V too small")
        return found
