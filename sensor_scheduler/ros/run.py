"""The life of a node's process: start, spin, and a quick, clean exit."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from sensor_scheduler.errors import InputError

if TYPE_CHECKING:
    from rclpy.node import Node

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE = 0.7  # seconds from a signal to the exit, however busy the node is
_SWITCH_INTERVAL = 0.0005  # seconds that a worker thread may keep the interpreter from a callback
_HINTS = {
    "parameter override": """; text that is YAML needs two pairs of quotes, as in -p 'budget:="per_step: 2"'""",
    "Sequence": "; ROS takes no nested or mixed lists, so give such a document as text, under `budget: |`",
}


class _StopRequest:
    """Turns SIGINT and SIGTERM into a flag.

    rclpy's own handlers shut the context down under a running callback, whose next publish then raises. Python's run
    only between bytecodes, and the executor waits in C, so a thread hears the signal through a pipe and wakes it.
    """

    def __init__(self) -> None:
        self.made = False
        self.wake: Callable[[], object] = lambda: None
        self._heard, announced = os.pipe()
        os.set_blocking(announced, False)
        signal.set_wakeup_fd(announced)
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._watch, name="signals", daemon=True).start()

    def _watch(self) -> None:
        while os.read(self._heard, 1)[0] not in _SIGNALS:
            pass
        self.made = True
        with suppress(Exception):  # the executor may be gone already
            self.wake()
        time.sleep(_GRACE)
        os._exit(0)


def run(create: "Callable[[], Node | Sequence[Node]]", args: list[str] | None = None) -> int:
    """Spin the nodes that `create` returns on one thread, and return the process's exit status.

    A signal gives 0, and so does a node that ends the run by `self.context.try_shutdown()`. An InputError or OSError
    from `create` is one line on stderr and 2. Each node's `destroy_node` is its place to tidy up.
    """
    stop = _StopRequest()
    sys.setswitchinterval(_SWITCH_INTERVAL)

    # Imported here so that a signal during these slow imports is handled too.
    import rclpy.node
    from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from sensor_scheduler.ros import overrides

    if not hasattr(rclpy.node.Node, "add_post_set_parameters_callback"):
        return _refuse("the nodes need ROS 2 Jazzy or later, and this rclpy is older")

    nodes: list[Node] = []
    try:
        try:
            rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            hints = "".join(hint for words, hint in _HINTS.items() if words in str(error))
            return _refuse(f"cannot start ROS: {error}{hints}")
        try:
            created = create()
        except (InputError, OSError) as error:
            return _refuse(str(error))
        nodes.extend(created if isinstance(created, Sequence) else [created])
        overrides.warn_unused(nodes)
        gc.freeze()  # a full collection over everything imported would hold up a step
        executor = SingleThreadedExecutor()
        stop.wake = lambda: executor.create_task(lambda: None)  # `wake` alone would only restart the wait
        for node in nodes:
            executor.add_node(node)
        with suppress(ExternalShutdownException):
            while rclpy.ok() and not stop.made:
                executor.spin_once()
        return 0
    finally:
        # Ctrl-C under `ros2 launch` arrives twice, and Python restores the fatal default while it exits.
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()


def _refuse(reason: str) -> int:
    print(f"error: {reason}", file=sys.stderr)
    return 2
