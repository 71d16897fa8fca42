"""What can be wrong with a sensor's readings."""

from dataclasses import dataclass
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


CAUSES = {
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
