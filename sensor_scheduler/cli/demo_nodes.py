"""The demo's ROS side: two child processes, and a client that feeds and watches them, on this machine only."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from sensor_scheduler.cli.demo_show import Show
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.record import StepRecord
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.ros.isolation import confine

_DOMAINS = range(80, 102)  # the highest that are safe on every system, and so the least used
_PATIENCE = 60.0  # seconds
_SETTLING = 0.5  # seconds for the scheduler's side of each connection, once the simulator has made its own
_PR_SET_PDEATHSIG = 1


def require_ros() -> None:
    """Say how to get ROS, if it cannot be imported."""
    try:
        for module in ("rclpy.node", "std_msgs.msg"):
            import_module(module)
    except ImportError as error:
        raise InputError(
            f"the demo runs real ROS 2 nodes, and ROS cannot be imported ({error}). Source a ROS 2 install, or run "
            "`pip install '.[ros]'` in the checkout. `simulate` and `replay` run the same loop without ROS"
        ) from None


class DemoNodes:
    """`start` it, read its `records`, and `close` it whatever happens. A failure of a node is a ChildProcessError."""

    def __init__(self, show: Show, settings: Settings, folder: Path) -> None:
        others = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
        self.domain = others[os.getpid() % len(others)]
        self.namespace = f"/demo_{os.getpid()}"  # so that two demos on one domain do not meet
        self._show, self._settings, self._folder = show, settings, folder
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._heard: deque[str] = deque()
        self._closing = ExitStack()

    def start(self) -> None:
        """Start the nodes, and hold back the budget, and so the first step, until the simulator can be heard."""
        from std_msgs.msg import Empty, String

        from sensor_scheduler.ros.qos import LATCHED, RELIABLE

        self._closing.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        self._isolate()
        settings = {key: getattr(self._settings, key) for key in ("horizon", "solver", "gap", "threads")}
        scheduler = {key: value for key, value in settings.items() if value is not None}
        if "objective" in self._show.document:
            scheduler["objective"] = json.dumps(self._show.document["objective"])
        if self._settings.time_limit is not None:
            scheduler["time_limit"] = max(self._settings.time_limit, 1e-6)  # to the node, 0 means its default
        self._spawn("scheduler_node", scheduler)
        self._spawn("simulator_node", self._show.simulator | {"close_loop": False})

        client = self._join()
        topics = {"model": "system_model", "budget": "budget"}
        publishers = {key: client.create_publisher(String, topic, LATCHED) for key, topic in topics.items()}
        client.create_subscription(String, "step_record", lambda message: self._heard.append(message.data), RELIABLE)
        ready: list[Empty] = []
        client.create_subscription(Empty, "simulator/ready", ready.append, LATCHED)
        publishers["model"].publish(String(data=json.dumps(self._show.document["model"])))  # which names the topics
        self._wait(
            lambda: bool(
                ready and publishers["budget"].get_subscription_count() and client.count_publishers("step_record")
            ),
            "the nodes could not find each other over DDS",
        )
        settled = time.monotonic() + _SETTLING
        self._wait(lambda: time.monotonic() > settled, "")
        publishers["budget"].publish(String(data=json.dumps(self._show.document["budget"])))

    def records(self) -> Iterator[StepRecord]:
        """Yield each step of the show as it ends."""
        last = self._show.steps - 1
        while True:
            self._wait(lambda: bool(self._heard), "the scheduler published no step")
            record = StepRecord.from_json(self._heard.popleft())
            if record.step <= last:
                yield record
            if record.step >= last:
                return

    def close(self) -> None:
        """End the nodes, and leave the domain."""
        for child in self._children.values():
            child.terminate()
        for child in self._children.values():
            try:
                child.wait(5)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
        self._closing.close()  # last, since a client destroyed while its peers are leaving can hang

    def _isolate(self) -> None:
        # The wheels' start-up hook runs again in each child, unless it inherits the mark that it has run.
        os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
        confine()
        os.environ["ROS_DOMAIN_ID"] = str(self.domain)
        os.environ["ROS_LOG_DIR"] = str(self._folder)

    def _spawn(self, executable: str, parameters: dict[str, Any]) -> None:
        command = [sys.executable, "-m", f"sensor_scheduler.ros.{executable}", "--ros-args"]
        command += ["-r", f"__ns:={self.namespace}"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        here = Path(__file__).parents[2]  # `python -m` looks in its working folder first, and so finds this very copy
        with (self._folder / f"{executable}.txt").open("wb") as log:
            self._children[executable] = subprocess.Popen(
                command, cwd=here, stdin=subprocess.DEVNULL, stdout=log, stderr=log, preexec_fn=_orphan_guard()
            )

    def _join(self) -> Any:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        context = rclpy.Context()
        try:
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"cannot start ROS: {error}") from None
        self._closing.callback(context.try_shutdown)
        client = rclpy.create_node("demo", namespace=self.namespace, context=context, start_parameter_services=False)
        self._closing.callback(client.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(client)
        return client

    def _wait(self, condition: Callable[[], bool], failure: str) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            self._executor.spin_once(timeout_sec=0.05)
            for name, child in self._children.items():
                if child.poll() is not None:
                    raise ChildProcessError(f"{name} ended with status {child.returncode}:\n{self._last_words(name)}")
            if time.monotonic() > deadline:
                raise ChildProcessError(f"{failure} in {_PATIENCE:g} s:\n{self._last_words('scheduler_node')}")

    def _last_words(self, executable: str) -> str:
        return "\n".join((self._folder / f"{executable}.txt").read_text(errors="replace").splitlines()[-10:])


def _orphan_guard() -> Callable[[], object] | None:
    """Return what makes a child end even if this process is killed outright. Only Linux offers it."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
