"""The node's state file and step log. Whatever goes wrong with them is a warning, and never stops the masks."""

import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.documents import Documents
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.storage.log_context import LogContext
from sensor_scheduler.online.storage.state_file import Snapshot, StateFile
from sensor_scheduler.online.storage.step_log import StepLog
from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics


class Files:
    """In either path, `{node}` stands for the node's full name, so that several teams can share a parameter file."""

    def __init__(self, state_file: str, log_file: str, node_name: str, diagnostics: Diagnostics) -> None:
        def expand(path: str) -> Path:
            return Path(os.path.expanduser(path.replace("{node}", node_name.strip("/").replace("/", "."))))

        self._diagnostics = diagnostics
        self._closing = ExitStack()
        self._log = self._state = None
        self._context = LogContext()
        if log_file:
            self._log = self._closing.enter_context(StepLog(expand(log_file), append=True, background=True))
        if state_file and self._claim(expand(state_file)):
            self._state = StateFile(expand(state_file))
            self._closing.callback(self._state.close)

    @property
    def keeps_state(self) -> bool:
        """Whether there is a state file."""
        return self._state is not None

    def load(self) -> Snapshot | None:
        """Return the saved state, if any. A file that cannot be used is moved aside, not overwritten."""
        if self._state is None:
            return None
        try:
            return self._state.load()
        except InputError as error:
            path, kept = self._state.path, ""
            with suppress(OSError):
                kept = f", and it is kept as {path.replace(f'{path}.unusable')}"
            self._diagnostics.event("saved state", f"{error}; the estimate and the ledger start afresh{kept}")
            return None

    def save(self, snapshot: Snapshot | None, wait: float = 0.0) -> None:
        """Have the state written soon, waiting at most some seconds for that."""
        if self._state:
            self._state.save(snapshot, wait=wait)

    def log(self, record: StepRecord, documents: Documents) -> None:
        """Have a record written soon."""
        if self._log:
            self._context.add_to(record, documents)
            self._log.write(record)

    def report(self) -> None:
        """Bring the diagnostics up to date."""
        self._diagnostics.warn("state file", self._state.error if self._state else None)
        self._diagnostics.warn("log", self._log.error if self._log else None)

    def close(self) -> None:
        """Write what is waiting."""
        self._closing.close()

    def _claim(self, path: Path) -> bool:
        """Make sure that the file may be replaced, and that no other node would resume from this one's ledger."""
        if os.path.exists(path) and not os.path.isfile(path):
            self._diagnostics.warn("state path", f"the state file {path} is not a regular file, so no state is kept")
            return False
        try:
            lock = os.open(f"{path}.lock", os.O_CREAT | os.O_WRONLY, 0o666)
            self._closing.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            problem = f"another node is using the state file {path}, so this one keeps none; put {{node}} in the path"
            self._diagnostics.warn("state path", problem)
            return False
        except (OSError, ValueError):
            pass  # the first write reports it
        return True
