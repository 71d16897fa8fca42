"""Real nodes in real processes, and a client to talk to them, on a DDS domain of their own on this machine only."""

import fcntl
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import rclpy
import yaml
from rcl_interfaces.srv import ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from sensor_scheduler.ros.isolation import confine
from sensor_scheduler.ros.qos import RELIABLE

PATIENCE = 60  # seconds; only a failing test waits this long
DOMAINS = range(215, 233)  # their ports lie above Linux's ephemeral range, and away from the ids that people use


def claim_domain():
    """Return a domain id that no other test run is using, and the open file that holds it."""
    while True:
        for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
            path = Path(tempfile.gettempdir(), f"sensor_scheduler_{os.getuid()}_domain_{domain}.lock")
            lock = path.open("w")
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                lock.close()
            else:
                return domain, lock
        time.sleep(0.5)


class Process(subprocess.Popen):
    """A child whose stdout and stderr are kept."""

    def __init__(self, command, log, env):
        self.log = log
        with log.open("w") as output:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env)

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def stop(self, number=signal.SIGINT):
        """Send a signal, and return the exit status."""
        self.send_signal(number)
        self.send_signal(signal.SIGCONT)
        return self.wait(PATIENCE)


class Ros:
    """One domain. `node` is the client, which a background thread spins; `env` puts any other child on the domain."""

    def __init__(self, folder, *, shared_memory=False):
        self.folder = Path(folder)
        self.domain, self._lock = claim_domain()
        confine(shared_memory=shared_memory)
        os.environ.setdefault("ROS_LOG_DIR", str(self.folder / "log"))
        self.env = {**os.environ, "ROS_DOMAIN_ID": str(self.domain)}
        self.processes = []
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=self.domain)
        self.node = rclpy.create_node("client", context=self.context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._clock = None
        self._closing = False
        self._failure = None
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in self.processes:
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        if self.processes:  # destroying this client while its peers were leaving has hung it
            time.sleep(0.1)
        self._closing = True
        while self._thread.is_alive():  # the middleware can lose a wake-up that comes as a wait ends
            self.executor.create_task(lambda: None)
            self._thread.join(0.1)
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.executor.shutdown()
        self.context.try_shutdown()
        self._lock.close()

    def _spin(self):
        try:
            while not self._closing:
                self.executor.spin_once()
        except Exception as error:
            self._failure = error

    def start(self, executable, parameters=None, *, namespace=None, name=None, args=()):
        """Start one of the package's nodes, or the script at a Path. `args` go after `--ros-args`."""
        script = [str(executable)] if isinstance(executable, Path) else ["-m", f"sensor_scheduler.ros.{executable}"]
        command = [sys.executable, *script, "--ros-args", *map(str, args)]
        if parameters:
            file = self.folder / f"parameters_{len(self.processes)}.yaml"
            # ROS reads an unquoted `1e-3` or `y` differently from PyYAML, so all text is quoted.
            lines = (f"    {key}: {_scalar(value)}" for key, value in parameters.items())
            file.write_text("/**:\n  ros__parameters:\n" + "\n".join(lines) + "\n", encoding="utf-8")
            command += ["--params-file", str(file)]
        for key, value in (("__ns", namespace), ("__node", name)):
            if value:
                command += ["-r", f"{key}:={value}"]
        return self.run(command)

    def run(self, command):
        """Start any command on this domain. It is ended with the test."""
        self.processes.append(Process(command, self.folder / f"output_{len(self.processes)}.txt", self.env))
        return self.processes[-1]

    def listen(self, message_type, topic, qos=RELIABLE, convert=lambda message: message):
        """Return a list that grows by each message heard."""
        heard = []
        self.node.create_subscription(message_type, topic, lambda message: heard.append(convert(message)), qos)
        return heard

    def publisher(self, message_type, topic, qos=RELIABLE, subscribers=0):
        """Return a publisher, once it has that many subscribers."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_until(lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber of {topic}")
        return publisher

    def set_clock(self, seconds):
        """Publish /clock once. Nodes take it best-effort, so repeat it until it has had its effect."""
        self._clock = self._clock or self.node.create_publisher(Clock, "/clock", 1)
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(round(seconds * 1e9), 10**9)
        self._clock.publish(message)

    def call(self, service_type, service, request=None, retry=5.0):
        """Call a service, and return its response."""
        client = self.node.create_client(service_type, service)
        self.wait_until(client.service_is_ready, f"the service {service}")
        futures, start = [], time.monotonic()

        def answered():
            # A server that has yet to discover a new client drops its reply, so ask again every `retry` seconds.
            if time.monotonic() >= start + retry * len(futures):
                futures.append(client.call_async(request or service_type.Request()))
            return next((future for future in futures if future.done()), None)

        return self.wait_until(answered, f"a reply from {service}").result()

    def discover(self, node):
        """Wait until a node and this client know each other's topics, which are announced before any new service."""
        self.call(ListParameters, f"{node}/list_parameters", retry=0.2)

    def set_parameter(self, node, name, value):
        """Return the result, which has `successful` and `reason`."""
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def wait_until(self, condition, what="the condition", seconds=PATIENCE):
        """Return the condition's first true value. Fail at once, with the nodes' output, if one of them crashes."""
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            if self._failure:
                raise self._failure
            crashed = any(process.poll() and "Traceback" in process.output for process in self.processes)
            if crashed or time.monotonic() > deadline:
                outputs = "\n".join(f"--- {process.args}\n{process.output[-4000:]}" for process in self.processes)
                raise AssertionError(f"gave up waiting for {what}\n{outputs}")
            time.sleep(0.005)
        return value


def _scalar(value):
    if isinstance(value, (str, Path)):
        return yaml.safe_dump(str(value), default_style='"', width=float("inf")).strip()
    return yaml.safe_dump(value, default_flow_style=True).removesuffix("...\n").strip()
