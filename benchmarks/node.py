"""The real node under many sensor topics: how late its masks are, its CPU and memory, and the bytes that gates save.

python -m benchmarks.node [--quick]
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import String, UInt8MultiArray

from benchmarks.domain import Ros
from sensor_scheduler.ros.qos import LATCHED, RELIABLE

COLUMNS = (
    "Case",
    "Steps",
    "Skipped",
    "Median",
    "99%",
    "Worst",
    "CPU",
    "of it solving",
    "Proved",
    "Memory",
    "Readings in",
    "Exit",
    "Stolen",
    "A bare timer: skipped, 99%",
)


def fleet(sensors: int, rate: float, topics: bool = True) -> dict:
    """Return a scenario of robots that drift in the plane, with four position sensors each, and a fifth of them on."""
    random, n = np.random.default_rng(0), sensors // 2
    source = {"type": "nav_msgs/msg/Odometry", "fields": ["pose.pose.position.x", "pose.pose.position.y"]}
    listed = [
        {"name": f"s{j}", "C": np.eye(n)[2 * (j // 4) :][:2].tolist(), "V": random.uniform(0.1, 1)}
        | ({"topic": f"radio{j}", **source} if topics else {})
        for j in range(sensors)
    ]
    model = {"dt": 1 / rate, "A": 1, "W": random.uniform(0.001, 0.1, n).tolist(), "P0": 1, "sensors": listed}
    return {"model": model, "budget": {"per_step": max(sensors // 5, 1)}}


class Watch:
    """A scheduler, and everything heard from it. That is taken in batches and kept serialised, to cost little."""

    def __init__(self, ros: Ros, scenario: dict, others: int = 0) -> None:
        """`others` are further schedulers with the same scenario, each in a namespace of its own."""
        path = ros.folder / "scenario.json"
        path.write_text(json.dumps(scenario))
        self._ros, self._period = ros, scenario["model"]["dt"]
        self._listener, self._heard = rclpy.create_node("listener", context=ros.context), {}
        self.masks = self._listen(UInt8MultiArray, "activation_mask")
        self.schedules = self._listen(String, "schedule")
        self.records = self._listen(String, "step_record")
        self.diagnostics = self._listen(DiagnosticArray, "/diagnostics")
        namespaces = [None, *(f"/team{i}" for i in range(others))]
        children = [ros.start("scheduler_node", {"scenario_file": path}, namespace=name) for name in namespaces]
        self._child, self._processes = children[0], [psutil.Process(child.pid) for child in children]
        ros.wait_until(lambda: self.wait(0.1) or (self.masks and self.schedules and self.diagnostics), "the scheduler")

    def _listen(self, kind: type, topic: str) -> list:
        return self._heard.setdefault(self._listener.create_subscription(kind, topic, print, RELIABLE, raw=True), [])

    def wait(self, seconds: float) -> None:
        """Listen for a while. The middleware notes when each message arrives."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))
            for subscription, heard in self._heard.items():
                with subscription.handle:
                    while taken := subscription.handle.take_message(subscription.msg_type, True):
                        heard.append(taken)

    def readings(self) -> tuple[float, int]:
        """Return the time of the last diagnostics, and the bytes of readings that the node had received by then."""
        data, info = self.diagnostics[-1]
        values = {pair.key: pair.value for pair in deserialize_message(data, DiagnosticArray).status[0].values}
        return info["source_timestamp"] / 1e9, int(values["bytes received"])

    def cpu(self) -> np.ndarray:
        """Return the seconds that a hypervisor has withheld from each core, and then each node's CPU seconds."""
        stolen = getattr(psutil.cpu_times(), "steal", 0) / psutil.cpu_count()
        return np.array([stolen, *(sum(process.cpu_times()[:2]) for process in self._processes)])

    def measure(self, case: str, seconds: float, meanwhile=lambda: None, offered: float = 0) -> list[str]:
        """Watch for some time, interrupt the node, and return a row of the table."""
        timer = self._ros.run([sys.executable, "-m", "benchmarks.node_timer", str(self._period), str(seconds)])
        start, cpu, before = time.time(), self.cpu(), self.readings()
        meanwhile()
        self.wait(start + seconds - time.time())
        end, cpu, after = time.time(), self.cpu() - cpu, self.readings()
        records = [json.loads(deserialize_message(data, String).data) for data, _ in self.records]
        records = [record for record in records if start < record["stamp"] < end]

        # Each schedule is sent just after its mask, and holds the time of their tick.
        schedules = [json.loads(deserialize_message(data, String).data) for data, _ in self.schedules]
        sent = [info["source_timestamp"] for _, info in self.schedules]
        steps, lateness = [], []
        for _, info in self.masks:
            place = np.searchsorted(sent, info["source_timestamp"])
            if place < len(schedules) and start < schedules[place]["stamp"] < end:
                steps.append(schedules[place]["step"])
                lateness.append(info["received_timestamp"] / 1e9 - schedules[place]["stamp"])
        received = (after[1] - before[1]) / (after[0] - before[0])
        memory, signalled = self._processes[0].memory_info().rss, time.monotonic()
        status, exit_seconds = self._child.stop(), time.monotonic() - signalled
        timer.wait()
        bare_lateness, bare_skipped = json.loads(timer.output)
        return [
            case,
            f"{len(steps):,}",
            str(steps[-1] - steps[0] + 1 - len(steps)),
            *(f"{1e3 * np.percentile(lateness, share):.1f} ms" for share in (50, 99, 100)),
            f"{cpu[1:].max() / (end - start):.1%}",
            f"{sum(record['solve_time'] or 0 for record in records) / (end - start):.1%}",
            f"{np.mean([record['status'] == 'optimal' for record in records]):.0%}",
            f"{memory / 1e6:.0f} MB",
            f"{received / 1e3:,.1f} of {offered / 1e3:,.1f} kB/s" if offered else "",
            f"{status} in {exit_seconds:.2f} s",
            f"{cpu[0] / (end - start):.0%}",
            f"{bare_skipped}, {1e3 * np.percentile(bare_lateness, 99):.1f} ms",
        ]


def sensor_topics(ros: Ros, seconds: float, sensors: int, rate: float, gates: str) -> list[str]:
    """Every driver publishes once a step, straight to the node or through a gate."""
    # Other robots would run these, so they yield the processor to the node.
    ros.run(["nice", "-n", "10", sys.executable, "-m", "benchmarks.node_robots", str(sensors), str(rate), gates])
    watch = Watch(ros, fleet(sensors, rate))
    ros.wait_until(lambda: watch.wait(1) or watch.readings()[1], "readings")
    watch.wait(min(seconds, 10))
    offered = sensors * rate * len(serialize_message(Odometry()))
    return watch.measure(f"{sensors} topics at {rate} Hz, {gates}", seconds, offered=offered)


def idle(ros: Ros, seconds: float, name: str, budget: object) -> list[str]:
    """Four small teams, with nothing to read."""
    watch = Watch(ros, fleet(12, 10, topics=False) | {"budget": budget}, others=3)
    watch.wait(min(seconds, 5))
    return watch.measure(f"Four nodes, 6 states at 10 Hz, `{name}`", seconds)


def large_documents(ros: Ros, seconds: float, rows: int) -> list[str]:
    """A dense model of 1,000 states arrives every ten seconds. Its last key is refused, so the work stays the same."""
    watch = Watch(ros, fleet(12, 10, topics=False))
    models = ros.publisher(String, "system_model", LATCHED, subscribers=2)
    A, C = (np.random.default_rng(0).normal(size=(size, 1000)).tolist() for size in (1000, rows))
    text = json.dumps({"A": A, "W": 1, "P0": 1, "C": C, "V": 1, "dt": -1})
    serialised = serialize_message(String(data=text))

    def publish() -> None:
        for _ in range(max(int(seconds / 10), 1)):
            models.publish(serialised)
            watch.wait(9.97)  # so that they come at every phase of a step

    return watch.measure(f"One such node, and {len(text) / 1e6:.0f} MB documents", seconds, publish)


CASES = {
    "200-ungated": lambda ros, seconds: sensor_topics(ros, seconds, 200, 10, "ungated"),
    "20-ungated": lambda ros, seconds: sensor_topics(ros, seconds, 20, 100, "ungated"),
    "200-gated": lambda ros, seconds: sensor_topics(ros, seconds, 200, 10, "gated"),
    "20-gated": lambda ros, seconds: sensor_topics(ros, seconds, 20, 100, "gated"),
    "idle": lambda ros, seconds: idle(ros, seconds, "per_step", {"per_step": 2}),
    "idle-energy": lambda ros, seconds: idle(ros, seconds, "energy", [{"per_step": 2}, {"energy": 30, "window": 20}]),
    "21MB": lambda ros, seconds: large_documents(ros, seconds, rows=1),
    "103MB": lambda ros, seconds: large_documents(ros, seconds, rows=4000),
}


def main() -> None:
    """Print a Markdown table, a row at a time."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="watch each case for 5 s, not 60")
    parser.add_argument("--case", choices=CASES, action="append", help="run only this one; may be repeated")
    args = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for case in args.case or CASES:
        with tempfile.TemporaryDirectory() as folder, Ros(Path(folder), shared_memory=True) as ros:
            print("| " + " | ".join(CASES[case](ros, 5 if args.quick else 60)) + " |", flush=True)


if __name__ == "__main__":
    main()
