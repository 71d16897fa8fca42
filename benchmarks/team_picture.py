"""Draw the README's picture: the report's map and masks for the shipped fleet.

python -m benchmarks.team_picture
"""

from pathlib import Path

from matplotlib.figure import Figure

from sensor_scheduler.offline.report import plots
from sensor_scheduler.offline.report.map import draw_map
from sensor_scheduler.offline.report.trace import trace_of
from sensor_scheduler.offline.run import simulate
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.scenario import read_scenario

ROOT = Path(__file__).parents[1]
STEPS = 165  # short enough that no track runs over itself


def main():
    records = []
    simulate(read_scenario(ROOT / "sensor_scheduler/scenarios/fleet_tracking.yaml"), STEPS, Settings(), records.append)
    trace = trace_of("fleet", records)
    with plots.style():
        figure = Figure((10, 7.6), dpi=110)
        draw_map(figure.add_axes((0.12, 0.335, 0.82, 0.6)), trace.tracks)
        plots.activity(figure.add_axes((0.12, 0.06, 0.82, 0.2)), trace)
        figure.savefig(ROOT / "docs/images/team.png")


if __name__ == "__main__":
    main()
