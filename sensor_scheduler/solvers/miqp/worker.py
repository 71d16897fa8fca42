"""A thread for a solver that may be slow to stop.

The caller's thread only waits. It therefore keeps its deadline while the solver is inside a long step or freeing its
model, and it stays open to Ctrl-C.
"""

import threading
from collections.abc import Callable

from sensor_scheduler.solvers.contract import Options

THREAD_NAME = "miqp solver"
_POLL = 0.005  # seconds between looks at `cancel`
_EXIT_WAIT = 5.0  # seconds for which a solver that was told to stop may delay the interpreter's exit


def run_aside(
    work: Callable[[], None],
    stop: threading.Event,
    options: Options,
    *,
    enough: Callable[[], bool],
    interrupt: Callable[[], None],
) -> None:
    """Run `work` until it ends, `options` expire or there is `enough`; then set `stop`, and return without waiting.

    `interrupt` is called after that, on another thread. An exception in `work` is raised here, if it comes by then.
    """
    finished, failures, caller = threading.Event(), [], threading.current_thread()

    def attempt() -> None:
        try:
            work()
        except Exception as error:
            failures.append(error)
        finally:
            finished.set()

    def see_out() -> None:
        """Exit handlers wait for this thread. Gurobi's would free a model that is still being solved, and crash."""
        while not stop.wait(0.1):
            if caller.daemon and not threading.main_thread().is_alive():
                stop.set()
        interrupt()
        finished.wait(_EXIT_WAIT)

    try:
        threading.Thread(target=see_out, name=THREAD_NAME, daemon=False).start()
        threading.Thread(target=attempt, name=THREAD_NAME, daemon=True).start()
        while not (finished.wait(min(_POLL, options.remaining())) or options.expired() or enough()):
            pass
    finally:
        stop.set()
    if failures:
        raise failures[0]
