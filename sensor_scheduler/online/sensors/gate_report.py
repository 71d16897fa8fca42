"""What a gate tells the scheduler on `gate_reports`."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import parse_text

EVERY_TARGET = "/*"  # ends a name that stands for all the targets of an `each: true` sensor


@dataclass(frozen=True)
class GateReport:
    """The counts run from step `since` up to `step`, so a report that is lost or repeated does no harm."""

    gate: str  # changes whenever the counts start again
    sensors: tuple[str, ...]
    since: int
    step: int
    planned: dict[str, int]  # for each sensor, the steps for which some schedule had it on
    unplanned: int  # the steps for which they were all on by default
    stamps: tuple[float, ...] = ()  # of the driver's latest messages, passed or not
    switches: bool = False  # the driver is stopped while it is off, so it may need time to start

    def to_json(self) -> str:
        """Return the message's text."""
        return json.dumps(asdict(self), separators=(",", ":"))


def covers(sensors: tuple[str, ...], name: str) -> bool:
    """Say whether a name is one of a gate's sensors."""
    return any(name == own or (own.endswith(EVERY_TARGET) and name.startswith(own[:-1])) for own in sensors)


def parse_gate_report(text: str) -> GateReport:
    """Read one message. Unknown keys are passed over, so that robots can run a newer release than their scheduler."""
    given = parse_text(text, "gate report")
    if not isinstance(given, Mapping):
        raise InputError(f"gate report must be a JSON object, not {values.show(given)}")
    for key in ("gate", "sensors", "since", "step", "planned", "unplanned"):
        if key not in given:
            raise InputError(f"gate report.{key} is missing")
    if not isinstance(given["planned"], Mapping):
        raise InputError(f"gate report.planned must be a count for each sensor, not {values.show(given['planned'])}")
    since = values.integer(given["since"], "gate report.since")
    stamps = values.sequence(given.get("stamps", []), "gate report.stamps")
    return GateReport(
        gate=values.name(given["gate"], "gate report.gate"),
        sensors=tuple(values.names(given["sensors"], "gate report.sensors")),
        since=since,
        step=values.integer(given["step"], "gate report.step", since),
        planned={
            name: values.integer(count, f"gate report.planned.{name}") for name, count in given["planned"].items()
        },
        unplanned=values.integer(given["unplanned"], "gate report.unplanned"),
        stamps=tuple(values.number(stamp, "gate report.stamps") for stamp in stamps),
        switches=values.flag(given.get("switches", False), "gate report.switches"),
    )
