"""The real node under many sensor topics: how late its masks are, its CPU and memory, and the bytes that gates save.

python -m benchmarks.node [--seconds 60] [--case CASE] [--against CHECKOUT]
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Float64MultiArray, String, UInt8MultiArray

from benchmarks.domain import Ros
from benchmarks.systems import diffusing_field
from sensor_scheduler.ros.qos import LATCHED, RELIABLE

HERE = Path(__file__).parents[1]
COLUMNS = (
    "Case",
    "Node",
    "Steps",
    "Skipped",
    "Median",
    "99%",
    "Worst",
    "CPU",
    "of it solving",
    "Memory",
    "Readings in",
    "Exit",
    "Stolen",
    "A bare timer: skipped, 99%",
)


def drifters(sensors: int, rate: float, topics: bool = True) -> dict:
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


class Bench(NamedTuple):
    """What each case is given."""

    ros: Ros
    checkout: Path  # whose scheduler runs; the drivers and gates are always this one's
    seconds: float


class Watch:
    """A scheduler, and everything heard from it. That is taken in batches and kept serialised, to cost little."""

    def __init__(self, bench: Bench, scenario: dict, others: int = 0) -> None:
        """`others` are further schedulers with the same scenario, each in a namespace of its own."""
        ros, path = bench.ros, bench.ros.folder / "scenario.json"
        path.write_text(json.dumps(scenario, default=np.ndarray.tolist))
        self._bench, self._period = bench, scenario["model"]["dt"]
        self._listener, self._heard = rclpy.create_node("listener", context=ros.context), {}
        self.masks = self._listen(UInt8MultiArray, "activation_mask")
        self.schedules = self._listen(String, "schedule")
        self.records = self._listen(String, "step_record")
        self.diagnostics = self._listen(DiagnosticArray, "/diagnostics")
        namespaces = [None, *(f"/team{i}" for i in range(others))]
        script, own = bench.checkout / "sensor_scheduler/ros/scheduler_node.py", ros.env
        ros.env = own | {"PYTHONPATH": os.pathsep.join([str(bench.checkout), *sys.path[1:]])}
        children = [ros.start(script, {"scenario_file": path}, namespace=name) for name in namespaces]
        ros.env = own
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

    def measure(self, case: str, meanwhile=lambda: None, every: float = 1, offered: float = 0) -> list[str]:
        """Watch for some time, calling `meanwhile` now and then. Interrupt the node, and return a row of the table."""
        seconds = self._bench.seconds
        timer = self._bench.ros.run([sys.executable, "-m", "benchmarks.node_timer", str(self._period), str(seconds)])
        start, cpu, before = time.time(), self.cpu(), self.readings()
        while (left := start + seconds - time.time()) > 0:
            meanwhile()
            self.wait(min(every, left))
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
        self._listener.destroy_node()  # before its context goes
        timer.wait()
        bare_lateness, bare_skipped = json.loads(timer.output)
        return [
            case,
            "this" if self._bench.checkout == HERE else "other",
            f"{len(steps):,}",
            str(steps[-1] - steps[0] + 1 - len(steps)),
            *(f"{1e3 * np.percentile(lateness, share):.1f} ms" for share in (50, 99, 100)),
            f"{cpu[1:].max() / (end - start):.1%}",
            f"{sum(record['solve_time'] or 0 for record in records) / (end - start):.1%}",
            f"{memory / 1e6:.0f} MB",
            f"{received / 1e3:,.1f} of {offered / 1e3:,.1f} kB/s" if offered else "",
            f"{status} in {exit_seconds:.2f} s",
            f"{cpu[0] / (end - start):.0%}",
            f"{bare_skipped}, {1e3 * np.percentile(bare_lateness, 99):.1f} ms",
        ]


def sensor_topics(bench: Bench, sensors: int, rate: float, gates: str) -> list[str]:
    """Every driver publishes once a step, straight to the node or through a gate."""
    # Other robots would run these, so they yield the processor to the node.
    bench.ros.run(["nice", "-n", "10", sys.executable, "-m", "benchmarks.node_robots", str(sensors), str(rate), gates])
    watch = Watch(bench, drifters(sensors, rate))
    bench.ros.wait_until(lambda: watch.wait(0.2) or watch.readings()[1], "readings")
    watch.wait(min(bench.seconds / 3, 10))
    offered = sensors * rate * len(serialize_message(Odometry()))
    return watch.measure(f"{sensors} topics at {rate} Hz, {gates}", offered=offered)


def idle(bench: Bench, name: str, budget: object) -> list[str]:
    """Four small teams, with nothing to read."""
    watch = Watch(bench, drifters(12, 10, topics=False) | {"budget": budget}, others=3)
    watch.wait(min(bench.seconds / 3, 5))
    return watch.measure(f"Four nodes, 6 states at 10 Hz, `{name}`")


def measured(bench: Bench, case: str, scenario: dict, rows: int) -> list[str]:
    """Readings of every sensor come on `measurements`, once a step."""
    watch, every = Watch(bench, scenario), 0.97 * scenario["model"]["dt"]  # so that they come at every phase
    readings = bench.ros.publisher(Float64MultiArray, "measurements", subscribers=1)
    serialised = serialize_message(Float64MultiArray(data=[0.0] * rows))
    for _ in range(round(min(bench.seconds / 3, 10) / every)):
        readings.publish(serialised)
        watch.wait(every)
    return watch.measure(case, lambda: readings.publish(serialised), every)


def field(bench: Bench) -> list[str]:
    """A problem on which a search could use any time that it is given."""
    scenario = diffusing_field(0, side=5, m=20, horizon=3, per_step=4)
    scenario = {"model": scenario["model"] | {"dt": 0.1}, "budget": scenario["budget"]}
    return measured(bench, "A field of 20 sensors at 10 Hz", scenario, 20)


def fleet(bench: Bench, size: int) -> list[str]:
    """Robots with a position and a velocity sensor each, which share a radio that carries a tenth of them."""
    random = np.random.default_rng(0)
    robots = [
        {
            "name": f"r{i}",
            "motion": "constant_velocity",
            "noise": {"acceleration": random.uniform(0.1, 1)},
            "start_sigma": 1,
            "sensors": [
                {"name": "gnss", "measures": "position", "sigma": random.uniform(0.5, 2)},
                {"name": "flow", "measures": "velocity", "sigma": random.uniform(0.1, 0.5)},
            ],
        }
        for i in range(size)
    ]
    scenario = {"model": {"dt": 0.5, "robots": robots}, "budget": {"per_step": size // 5}}
    return measured(bench, f"{size:,} robots at 2 Hz", scenario, 4 * size)


def large_documents(bench: Bench, states: int, every: float) -> list[str]:
    """A dense model arrives again and again. Its last key is refused, so the steps' own work stays the same."""
    watch = Watch(bench, drifters(12, 10, topics=False))
    models = bench.ros.publisher(String, "system_model", LATCHED, subscribers=2)
    A, C = (np.random.default_rng(0).normal(size=(size, states)).tolist() for size in (states, 1))
    text = json.dumps({"A": A, "W": 1, "P0": 1, "C": C, "V": 1, "dt": -1})
    serialised = serialize_message(String(data=text))
    case = f"One such node, and a {len(text) / 1e6:.0f} MB model every {every:.0f} s"
    return watch.measure(case, lambda: models.publish(serialised), every - 0.03)  # at every phase of a step


CASES = {
    "200-ungated": lambda bench: sensor_topics(bench, 200, 10, "ungated"),
    "20-ungated": lambda bench: sensor_topics(bench, 20, 100, "ungated"),
    "200-gated": lambda bench: sensor_topics(bench, 200, 10, "gated"),
    "20-gated": lambda bench: sensor_topics(bench, 20, 100, "gated"),
    "idle": lambda bench: idle(bench, "per_step", {"per_step": 2}),
    "idle-energy": lambda bench: idle(bench, "energy", [{"per_step": 2}, {"energy": 30, "window": 20}]),
    "2MB": lambda bench: large_documents(bench, 310, every=1),
    "21MB": lambda bench: large_documents(bench, 1000, every=5),
    "field": field,
    "fleet": lambda bench: fleet(bench, 1000),
}


def main() -> None:
    """Print a Markdown table, a row at a time."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60, help="for which to watch each case")
    parser.add_argument("--quick", dest="seconds", action="store_const", const=5, help="the same as --seconds 5")
    parser.add_argument("--case", choices=CASES, action="append", help="run only this one; may be repeated")
    parser.add_argument("--against", type=Path, help="another compiled checkout, whose node runs each case too")
    args = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for case in args.case or CASES:
        for checkout in [args.against.resolve(), HERE] if args.against else [HERE]:
            if case == "fleet" and not (checkout / "sensor_scheduler/problem/robots").exists():
                continue  # it is from before `robots` documents
            with tempfile.TemporaryDirectory() as folder, Ros(Path(folder), shared_memory=True) as ros:
                print("| " + " | ".join(CASES[case](Bench(ros, checkout, args.seconds))) + " |", flush=True)


if __name__ == "__main__":
    main()
