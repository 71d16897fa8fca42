"""The scheduler's state on /diagnostics, and each change of it in the log."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from sensor_scheduler.online.status import Level, Report, Status
from sensor_scheduler.ros.qos import LEAN_PUBLISHER, RELIABLE

PERIOD = 1.0  # wall seconds, so that a paused simulation is reported too
_EVENT_SECONDS = 10.0
_DISCOVERY = 3.0  # seconds
_LINES_PER_PERIOD = 10
_LONGEST_MESSAGE = 1000
MOST_SENSORS = 250  # statuses in one message


class Diagnostics:
    """Adds the node's own warnings, each under a key, to the loop's reports."""

    def __init__(self, node: Node) -> None:
        self._node, self._log = node, node.get_logger()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE, **LEAN_PUBLISHER)
        self._warnings: dict[str, tuple[str, float]] = {}  # the message, and when it expires
        self._since: dict[str, float] = {}  # when each warning that waits for discovery was first given
        self._logged: dict[str, str] = {}  # each part's fault, as last logged
        self._drops: dict[str, str] = {}  # why each sensor's last message without a reading had none
        self._lines = 0

    def warn(self, key: str, message: str | None, *, seconds: float = math.inf, after_discovery: bool = False) -> None:
        """Show a warning until it is cleared or replaced, and log it if it is new. None clears it.

        One given `after_discovery` shows only once it has been repeated for long enough to find any publisher.
        """
        if message is None:
            self.clear(key)
            return
        if after_discovery and time.monotonic() < self._since.setdefault(key, time.monotonic()) + _DISCOVERY:
            return
        message = message[:_LONGEST_MESSAGE]
        if message != self._warnings.get(key, ("",))[0] and self._may_log():
            self._log.warning(message)
        self._warnings[key] = message, time.monotonic() + seconds

    def event(self, key: str, message: str) -> None:
        """Warn of something that is over, for long enough to be seen."""
        self.warn(key, message, seconds=_EVENT_SECONDS)

    def dropped(self, sensor: str, cause: str) -> None:
        """Note why a sensor's message held no reading. That can be routine, so only the first is logged."""
        if sensor not in self._drops and self._may_log():
            self._log.warning(f"dropped a reading of {sensor}: {cause}")
        self._drops[sensor] = cause

    def clear(self, key: str) -> None:
        """Take a warning back."""
        self._warnings.pop(key, None)
        self._since.pop(key, None)

    def publish(self, status: Status, **values: object) -> Iterator[None]:
        """Publish every part's state, as a sliced job. `values` describe the node itself."""
        self._lines, now = 0, time.monotonic()
        self._warnings = {key: warning for key, warning in self._warnings.items() if warning[1] > now}
        own = Report.of(((Level.WARN, message) for message, _ in self._warnings.values()), "ok", **values)
        parts = {"solver": status.solver, "filter": status.filter, "budget": status.budget}
        parts |= self._sensor_parts(status.sensors)
        self._logged = {part: message for part, message in self._logged.items() if part in parts}
        for part, report in parts.items():
            if not report.message.startswith("waiting for"):  # the node says the same, and names the topics
                self._log_change(part, report)
            yield
        if not self._publisher.get_subscription_count():
            return
        statuses = []
        for part, report in {"node": own, **parts}.items():
            statuses.append(self._status(part, report))
            yield
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _sensor_parts(self, sensors: Mapping[str, Report]) -> dict[str, Report]:
        """Return each sensor's report; of a fleet's, a count and the first few faults."""
        if self._drops:  # the targets of a sensor with `each` share its messages
            known = {*sensors, *(name.rpartition("/")[0] for name in sensors)}
            self._drops = {name: cause for name, cause in self._drops.items() if name in known}
        parts, listed = {}, list(sensors)
        if len(sensors) > MOST_SENSORS:
            faulty = sorted((name for name in sensors if sensors[name].level), key=lambda name: -sensors[name].level)
            findings = [(sensors[faulty[0]].level, "some sensors have faults")] if faulty else []
            parts["sensors"] = Report.of(findings, "ok", ok=len(sensors) - len(faulty), faulty=len(faulty))
            listed = faulty[:MOST_SENSORS]
        for name in listed:
            report = sensors[name]
            if cause := self._drops.get(name) or self._drops.get(name.rpartition("/")[0]):
                report = replace(report, values=report.values | {"last dropped": cause})
            parts[f"sensor {name}"] = report
        return parts

    def _status(self, part: str, report: Report) -> DiagnosticStatus:
        owner = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=bytes([report.level]),
            name=f"{owner}: {part}",
            message=report.message,
            hardware_id=owner,
            values=[KeyValue(key=key, value=value) for key, value in report.values.items()],
        )

    def _log_change(self, part: str, report: Report) -> None:
        fault = report.message if report.level else ""
        if fault == self._logged.get(part, "") or not self._may_log():
            return
        # A report joins its findings, and one that lasts is not news when another comes or goes.
        known, self._logged[part] = self._logged.get(part, "").split("; "), fault
        news = "; ".join(clause for clause in fault.split("; ") if clause not in known)
        if fault and not news:
            return
        # rclpy ties a severity to each line of source that logs, so these cannot be one call.
        if report.level == Level.ERROR:
            self._log.error(f"{part}: {news}")
        elif fault:
            self._log.warning(f"{part}: {news}")
        else:
            self._log.info(f"{part}: ok again")

    def _may_log(self) -> bool:
        self._lines += 1
        return self._lines <= _LINES_PER_PERIOD
