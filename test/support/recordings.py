"""Made-up recordings, and the command line run in this process."""

import contextlib
import io
import json
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from sensor_scheduler.cli.main import main
from sensor_scheduler.offline.readers.recording import Recording

START = datetime(2024, 3, 20)


def field_model(sensors=6, noise=0.1):
    """Return a model document of sensors along a line, where near ones vary together and slowly."""
    places = np.linspace(0, 1, sensors)
    P = np.exp(-np.abs(places[:, None] - places))
    entries = [{"name": f"s{j}", "C": [C], "V": noise**2, "offset": 20} for j, C in enumerate(np.eye(sensors).tolist())]
    return {"dt": 3600, "A": 0.95, "W": ((1 - 0.95**2) * P).tolist(), "P0": P.tolist(), "sensors": entries}


def field_readings(seed=0, steps=200, sensors=6, noise=0.1):
    """Return steps x sensors readings of `field_model`."""
    random, root = np.random.default_rng(seed), np.linalg.cholesky(field_model(sensors)["P0"])
    state, rows = root @ random.normal(size=sensors), []
    for _ in range(steps):
        state = 0.95 * state + np.sqrt(1 - 0.95**2) * root @ random.normal(size=sensors)
        rows.append(20 + state + noise * random.normal(size=sensors))
    return np.round(rows, 3)


def recording_of(values):
    """Name the columns s0, s1 and so on, with a step of one second."""
    return Recording(tuple(f"s{j}" for j in range(values.shape[1])), values, 0.0, 1.0)


def time_of(row):
    """Return the time that `write_csv` gives a row."""
    return (START + timedelta(hours=row)).isoformat()


def write_csv(path, values, names=None):
    """Write hourly rows."""
    lines = [",".join(["time", *(names or recording_of(values).names)])]
    lines += [",".join([time_of(k), *("" if np.isnan(v) else f"{v:g}" for v in row)]) for k, row in enumerate(values)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


def command(*words):
    """Run `sensor-scheduler` with these words."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def log_lines(path):
    return [json.loads(line, parse_constant=_refuse) for line in path.read_text().splitlines()]


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")
