"""A table, as loggers and people save it, to a recording. Its shape is decided as a whole, and is said."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensor_scheduler.offline.readers.grid import on_grid, table_step
from sensor_scheduler.offline.readers.missing_codes import without_codes
from sensor_scheduler.offline.readers.recording import WHOLE, Recording, Span
from sensor_scheduler.offline.readers.tables.layout import parse_table
from sensor_scheduler.offline.readers.tables.options import TableOptions
from sensor_scheduler.offline.readers.tables.series import Series, read_series
from sensor_scheduler.offline.readers.tables.shape import Shape, decide_shape
from sensor_scheduler.offline.readers.tables.text_file import read_text
from sensor_scheduler.online.status import listing
from sensor_scheduler.problem.documents import errors_from


def read_csv(path: str | Path, span: Span = WHOLE, **options: Any) -> Recording:
    """Read a delimited text file. The options are those of TableOptions, and settle what is ambiguous."""
    given = TableOptions(**options)
    text, notes = read_text(path, given.encoding)
    with errors_from(path):
        shape = decide_shape(parse_table(text, given.header), given, span.dt)
        inside = span.holds(shape.stamps, shape.spelling) & ~shape.events
        series, cell_notes = read_series(shape, inside)
        recording = _on_grid(shape, series, span.dt)
        recording = _without_coded_columns(recording, given)
    return replace(recording, shape=shape.describe(recording.names)).with_notes([*notes, *shape.notes, *cell_notes])


def _on_grid(shape: Shape, series: Sequence[Series], dt: float | None) -> Recording:
    blocks = [(shape.stamps[own.rows], own.values) for own in series]
    names = [name for own in series for name in own.names]
    return on_grid(names, blocks, dt or table_step(blocks), chosen=dt is not None)


def _without_coded_columns(recording: Recording, given: TableOptions) -> Recording:
    """A logger fills the columns of instruments that it does not have with its code."""
    cleaned = without_codes(recording, given.missing)
    wanted = np.array([name in given.sensors for name in cleaned.names])
    unused = np.isnan(cleaned.values).all(0) & ~np.isnan(recording.values).all(0) & ~wanted
    if not unused.any() or unused.all():
        return cleaned
    names = np.array(cleaned.names, object)
    note = f"columns with no reading at all are left out: {listing(names[unused])}"
    return replace(
        cleaned, names=tuple(names[~unused]), values=cleaned.values[:, ~unused], notes=(*cleaned.notes, note)
    )
