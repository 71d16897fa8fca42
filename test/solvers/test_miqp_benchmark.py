"""The reproduction of the paper's evaluation."""

import pytest

from benchmarks import paper, paper_report
from benchmarks.paper_experiments import Case, Plan, Result, cases, hopeless, measure
from benchmarks.systems import paper_system
from support import reference


def test_the_indicator_reconstruction_finds_the_optimum():
    pytest.importorskip("pyscipopt", reason="needs the `scip` extra")
    result = measure(Case("run time", "select", 2, 7, 0, "indicator", 60))
    assert result.proved
    assert result.cost == pytest.approx(_best_selection(paper_system(0, n=2, m=7, rule="select")), rel=1e-4)


def _best_selection(document):
    masks = reference.legal_schedules({**document, "horizon": 1})
    return min(reference.cost(document, mask.repeat(3, axis=0)) for mask in masks if mask.sum() == 5)


@pytest.mark.parametrize("words", [["--gurobi"], ["--gurobi", "--full"], ["--quick"]])
def test_only_the_default_run_without_gurobi_writes_to_the_docs(words):
    assert paper.image_folder(paper.parse_arguments([])) == paper.ROOT / "docs/images"
    assert paper.ROOT / "docs" not in paper.image_folder(paper.parse_arguments(words)).parents


def test_an_miqp_that_timed_out_is_not_tried_on_larger_systems():
    small = Case("run time", "select", 5, 10, 0, "scip", 1)
    late = [Result(small, seconds=1, cost=2, gap=0.5)]
    assert hopeless(small._replace(n=10), late)
    assert not hopeless(small._replace(seed=1), late)
    assert not hopeless(small._replace(n=10, rule="per_step"), late)
    assert not hopeless(small._replace(n=10), [late[0]._replace(gap=0)])


def test_the_report_gives_the_excess_and_marks_a_ratio_that_was_cut_short(tmp_path):
    figures = {"native": (0.001, 1.0, 0.0), "greedy": (0.0005, 1.25, 1.0), "scip": (3.0, 1.25, 0.4)}
    plan = Plan((2, 5), (2, 1), 3.0, (2, 1), 3.0, 1, 3.0)
    results = [Result(case, *figures[case.method]) for case in cases(plan, list(figures))]
    text = paper_report.tables(results)
    assert "| scheduling | native | 2 of 2 | 1 ms | 0.00% | 25.0% | 19% |" in text
    assert "| selection | 5 | 1 ms | 0.5 ms | timed out (1 of 1) |" in text
    assert "at least 3,000×" in text
    assert [path.read_bytes()[:4] for path in paper_report.draw(results, tmp_path)] == [b"\x89PNG"] * 2
