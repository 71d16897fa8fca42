import json
from html.parser import HTMLParser
from pathlib import Path

import pytest
from pytest import approx

from support.recordings import command, field_model
from support.teams import LANDMARKS, drone, rover, sensor, team


class Page(HTMLParser):
    """The text, tags and links of a page."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.tags, self.links = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(folder, *logs):
    result = command("report", *logs, "-o", folder / "report.html", "--json")
    assert result.status == 0, result.err
    return Page(folder / "report.html"), result.json["runs"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_page_shows_every_part_loads_nothing_and_keeps_names_as_text(scenario, tmp_path):
    model, names = field_model(5), ["<script>x</script>", "$a$", "=1+1", "$\\bad{$", "_温度"]
    for entry, name in zip(model["sensors"], names, strict=True):
        entry["name"] = name
    path = scenario(model=model, budget=[{"per_step": 1}, {"each": True, "battery": 8, "steps": 20}])
    words = ["--steps", 10, "--policy", "optimal,random", "--log", tmp_path / "<i>&.jsonl", "--json"]
    runs = command("simulate", path, *words).json["runs"]
    page, drawn = report(tmp_path, *(run["log"] for run in runs))

    assert [run["rmse"] for run in drawn] == approx([run["rmse"] for run in runs])
    parts = ["Side by side", "Who was on when", "actual", "predicted", "energy left", "certified gap (right)"]
    assert {*parts, "<i>&.optimal"} <= set(page.texts)
    assert all(page.texts.count(name) == 4 for name in names)  # in each run's grid and its batteries' legend
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_a_sweep_is_drawn_as_error_against_sensors(scenario, tmp_path):
    command("simulate", scenario(), "--steps", 5, "--sweep", "1,2", "--policy", "random", "--log", tmp_path / "a.jsonl")
    assert "sensors on in a step" in report(tmp_path, *tmp_path.glob("a.*.jsonl"))[0].texts


def test_a_long_log_from_a_robot_with_a_reset_and_a_torn_end_is_drawn(tmp_path):
    record = {"stamp": 0, "active": ["gps"], "fused": [], "estimate": [0], "variance": [4], "solver": "native"}
    lines = [json.dumps(record | {"step": step, "status": "optimal"}) for step in [*range(1500), *range(1000)]]
    (tmp_path / "node.jsonl").write_text("\n".join(lines)[:-20])
    page, (run,) = report(tmp_path, tmp_path / "node.jsonl")
    assert (run["steps"], run["rmse"], run["mean_trace"]) == (2499, None, 4)
    assert "predicted, over all states" in page.texts
    assert any("Each point stands for 4 steps" in text for text in page.texts)


def test_a_run_logged_in_the_first_format_keeps_its_figures(tmp_path):
    page, (run,) = report(tmp_path, Path(__file__).parents[1] / "samples" / "run_format_1.jsonl")
    assert (run["policy"], run["rmse"], run["predicted_rmse"]) == ("optimal", approx(0.2465813), approx(0.5646866))
    assert "beacon" in page.texts  # which was never on


def test_a_file_that_is_no_log_is_refused(scenario, tmp_path):
    result = command("report", scenario(), "-o", tmp_path / "report.html")
    assert result.status == 2
    assert "line 1 is not a step record" in result.err


def test_a_teams_page_has_a_map_the_limits_and_the_meaning_of_each_column(scenario, tmp_path):
    camera = sensor("range_bearing", [0.1, 0.03], to=["a", "q"], name="<camera>")
    budget = [{"energy": 8, "window": 4}, {"battery": 500, "steps": 100}]
    keep = {"type": "least_energy", "keep": [{"robots": ["*"], "within": 0.4}]}
    path = scenario(model=team(rover("r", camera), drone()), budget=budget, objective=keep)
    command("simulate", path, "--steps", 6, "--policy", "all_on", "--log", tmp_path / "run.jsonl")
    page, _ = report(tmp_path, tmp_path / "run.jsonl")

    on_the_map = {"true", "estimated", "95% ellipse", "<camera> used", "position used", "r", "q", *LANDMARKS}
    assert on_the_map | {"even pace", "in 4 steps", "r and 1 more", "limit"} <= set(page.texts)
    assert page.tags.count("dd") == page.tags.count("th") - 3
