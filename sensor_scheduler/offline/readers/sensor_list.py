"""The sensors to fit: a model's `sensors`, without the numbers that the fit will supply."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sensor_scheduler.limits import MAX_SENSOR_ROWS
from sensor_scheduler.offline.readers.recording import column_names
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import errors_from, read_document
from sensor_scheduler.problem.sensor import Sensor
from sensor_scheduler.problem.source import SOURCE_KEYS, TIMING_KEYS, Timing, parse_source, parse_timing


def read_sensor_list(path: str | Path) -> tuple[Sensor, ...]:
    """Read a list of sensors, bare or under the key `sensors`."""
    document = read_document(path)
    with errors_from(path):
        if isinstance(document, Mapping):
            document = values.mapping(document, "the document", ("sensors", "format"), ("sensors",))["sensors"]
        entries = values.sequence(document, "sensors")
        values.integer(len(entries), "the number of sensors", 1, MAX_SENSOR_ROWS)
        sensors, row = [], 0
        for j, entry in enumerate(entries):
            where = f"sensors[{j}]"
            given = values.mapping(entry, where, ("name", "energy", *SOURCE_KEYS, *TIMING_KEYS), ("name",))
            rows = max(1, len(values.names(given.get("fields", []), f"{where}.fields")))
            name = values.name(given["name"], f"{where}.name")
            energy = values.number(given.get("energy", 1), f"{where}.energy", 0)
            source, timing = parse_source(given, where, rows), parse_timing(given, where)
            sensors.append(Sensor(name, slice(row, row + rows), energy, source, timing))
            row += rows
        values.require_distinct([sensor.name for sensor in sensors], "sensors")
        values.require_distinct(column_names(sensors), "the sensors' columns")
    return tuple(sensors)


def sensor_entry(sensor: Sensor) -> dict[str, Any]:
    """Write a sensor as `read_sensor_list` reads it, leaving out defaults."""
    entry: dict[str, Any] = {"name": sensor.name}
    if sensor.energy != 1:
        entry["energy"] = sensor.energy
    if source := sensor.source:
        entry |= {"topic": source.topic, "type": source.type, "fields": list(source.fields)}
        if source.datum:
            entry["datum"] = list(source.datum)
        if source.message_covariance:
            entry["message_covariance"] = True
        if source.stamp != "header":
            entry["stamp"] = source.stamp
    return entry | {key: value for key, value in asdict(sensor.timing).items() if value != getattr(Timing(), key)}
