"""Results go to stdout; notes and progress go to stderr. Names from files stay plain text in both."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.cells import cell_len
from rich.console import Console

from sensor_scheduler.online.record import strict

_QUIET_SECONDS = 5.0  # between lines of progress, where there is no terminal to redraw


def console(*, stderr: bool = False) -> Console:
    """Return a console that reads no markup into what it prints."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Spell out the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def note(text: str) -> None:
    """Say something beside the result."""
    print(f"note: {printable(text)}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    """Print one object of strict JSON, with null for a number that is not finite."""
    print(json.dumps(strict(result), allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print names in the first column and figures in the rest. No cell is cut short, however narrow the terminal."""
    lines = [[printable(str(cell)) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    screen = console()
    for line in lines:
        first, *rest = ((cell, " " * (width - cell_len(cell))) for cell, width in zip(line, widths, strict=True))
        text = "  ".join(["".join(first), *(padding + cell for cell, padding in rest)])
        screen.print(text.rstrip(), style="bold" if line is lines[0] else None)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    """Show how far a job is. Call what this yields once for each of the `total` parts."""
    if not sys.stderr.isatty():
        yield _line_by_line(title, total)
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    # Drawing takes the interpreter from the solver, so it is done seldom.
    with bars.Progress(*columns, console=console(stderr=True), transient=True, refresh_per_second=3) as bar:
        task = bar.add_task(title, total=total)
        yield lambda: bar.advance(task)


def _line_by_line(title: str, total: int) -> Callable[[], None]:
    done, due = 0, time.monotonic() + _QUIET_SECONDS

    def advance() -> None:
        nonlocal done, due
        done += 1
        if time.monotonic() >= due:
            print(f"{title}: {done:,} of {total:,}", file=sys.stderr)
            due = time.monotonic() + _QUIET_SECONDS

    return advance
