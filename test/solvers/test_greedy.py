import numpy as np
import pytest

from benchmarks.systems import diffusing_field, paper_system
from sensor_scheduler import Problem, solve
from support import reference


def test_per_step_budgets_get_the_textbook_greedy_schedule():
    document = diffusing_field(0, side=3, m=8, horizon=3, per_step=3)
    expected = np.zeros((3, 8), bool)
    for k in range(3):
        prefix = Problem.from_dict({**document, "horizon": k + 1})
        for _ in range(3):
            trials = [expected[: k + 1] | np.eye(8 * k + 8, dtype=bool)[8 * k + j].reshape(-1, 8) for j in range(8)]
            expected[: k + 1] = min(trials, key=prefix.cost)
    assert (solve(Problem.from_dict(document), "greedy").schedule == expected).all()


def test_a_selection_grows_by_the_sensor_that_helps_the_whole_horizon_most():
    problem = Problem.from_dict(paper_system(0, n=6, m=9, rule="select", budget=4))
    expected = np.zeros((3, 9), bool)
    for _ in range(4):
        expected = min((expected | row for row in np.eye(9, dtype=bool)), key=problem.cost)
    assert (solve(problem, "greedy").schedule == expected).all()


def test_shared_energy_is_not_all_spent_on_the_first_step():
    document = {**paper_system(0, n=4, m=6), "budget": {"energy": 3}}
    assert solve(Problem.from_dict(document), "greedy").schedule.sum(1).tolist() == [0, 0, 3]


@pytest.mark.parametrize("solver", ["greedy", "native"])
@pytest.mark.parametrize(("per_step", "status"), [(4, "feasible"), (3, "infeasible")])
def test_demands_that_leave_no_slack_are_met_or_proved_impossible(solver, per_step, status):
    document = diffusing_field(0, side=2, m=12, horizon=8, per_step=4)
    document["budget"] = [{"per_step": per_step}, {"max_off": 2}]
    solution = solve(Problem.from_dict(document), solver, gap=0.9)
    assert solution.status.replace("optimal", "feasible") == status
    assert solution.schedule is None or reference.obeys(document, solution.schedule)
