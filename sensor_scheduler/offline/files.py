"""Write results without harming what is already on disk."""

import os
from collections.abc import Iterable
from pathlib import Path

from sensor_scheduler.errors import InputError


def require_output(path: str | Path, inputs: Iterable[str | Path]) -> None:
    """Refuse, before the work is done, an output that has nowhere to go or would replace an input."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {target.parent}")
    if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input too, and would be lost; name another file to write")


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Write bytes or UTF-8 text, so that a failure or an interruption leaves the old file as it was."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device, which must not be replaced
            Path(path).write_bytes(data)
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
