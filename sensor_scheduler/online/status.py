"""What the loop says about itself, in the shape of ROS diagnostics."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum


class Level(IntEnum):
    """The numbers are those of diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


Finding = tuple[Level, str]


@dataclass(frozen=True)
class Report:
    """One part's state. The message stays the same while a fault lasts; counts go in the values."""

    level: Level
    message: str
    values: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, findings: Iterable[Finding], otherwise: str, **values: object) -> "Report":
        """Join the findings, worst first, or say `otherwise` where there are none."""
        ranked = sorted(dict.fromkeys(findings), key=lambda finding: -finding[0]) or [(Level.OK, otherwise)]
        shown = {key: f"{value:.6g}" if isinstance(value, float) else str(value) for key, value in values.items()}
        return cls(ranked[0][0], "; ".join(message for _, message in ranked), shown)


@dataclass(frozen=True)
class Status:
    """Every part's state."""

    solver: Report
    filter: Report
    budget: Report
    sensors: dict[str, Report]


def listing(names: Iterable[str], most: int = 5) -> str:
    """Return the first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
