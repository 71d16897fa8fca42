import itertools
from pathlib import Path

import numpy as np
import pytest

from sensor_scheduler import InputError, Problem, solve
from sensor_scheduler.problem.budget import (
    Active,
    Battery,
    Energy,
    Linear,
    MaxOff,
    MinOn,
    PerStep,
    Select,
    parse_budget,
)
from sensor_scheduler.problem.scenario import parse_scenario, read_scenario
from sensor_scheduler.problem.source import Source
from support import reference
from support.random_problems import OBJECTIVES, RULES, random_document

SAMPLE = Path(__file__).parents[1] / "samples" / "scenario_format_1.yaml"
MODEL = {"A": 1, "W": 1, "P0": 1, "C": [[1, 0], [0, 1]], "V": 1}


def test_a_stored_scenario_of_format_1_opens_whole():
    scenario = read_scenario(SAMPLE)
    model = scenario.model
    assert (model.dt, model.stamp, model.states, model.x0.tolist()) == (0.1, 12.5, ("position", "speed"), [3, 0])
    assert (model.A[:, 0, 1].tolist(), model.B.tolist(), model.offset[1]) == ([0.1, 0.2], [[0], [0.1]], 0.25)
    assert (model.owner.tolist(), model.energy.tolist(), model.V[0, 2, 3]) == ([0, 1, 2, 2, 3], [2, 1, 1, 1], 1)
    assert model.sensors[0].source == Source(
        "rover/fix", "sensor_msgs/msg/NavSatFix", ("east",), (48.4, -4.5, 10), True
    )
    assert scenario.budget == (
        PerStep(2),
        Energy(6, 20, sensors=("rover/*",)),
        Battery(400, 400, "pack 7", "rover/battery", sensors=("rover/gps",)),
        Select(1, sensors=("mast", "007"), each=True),
        Active(False, sensors=("007",)),
        MinOn(2, sensors=("rover/odom",)),
        MaxOff(2, sensors=("rover/odom",)),
        Linear(((1, 0, 0, 0, 1, *[0] * 11),), (1,)),
    )
    problem = Problem.from_file(SAMPLE)
    assert [M[0, 0] for M in problem.weights] == [1, 1, 0.25, 4]
    assert solve(problem).status == "optimal"


@pytest.mark.parametrize("rule", RULES)
def test_h_and_b_allow_exactly_the_schedules_that_the_rule_words_allow(rule):
    for seed, (m, horizon) in enumerate([(2, 4), (4, 2), (3, 1)]):
        document = random_document(seed, m=m, horizon=horizon, rules=[rule], traits=())
        constraints = Problem.from_dict(document).constraints
        schedules = np.reshape(list(itertools.product([False, True], repeat=m * horizon)), (-1, horizon, m))
        allowed = {schedule.tobytes() for schedule in schedules if constraints.allows(schedule)}
        assert allowed == {np.asarray(s, bool).tobytes() for s in reference.legal_schedules(document)}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_gives_the_textbook_cost(objective):
    for seed in range(8):
        document = random_document(seed, objective=objective)
        problem = Problem.from_dict(document)
        schedule = np.random.default_rng(seed).random((problem.horizon, problem.model.m)) < 0.5
        assert problem.cost(schedule) == pytest.approx(reference.cost(document, schedule), rel=1e-7)


@pytest.mark.parametrize("prior", [1e6, 1e10, 1e14])
def test_the_cost_stays_exact_under_a_flat_prior_and_precise_sensors(prior):
    C = np.random.default_rng(0).normal(size=(5, 3))
    model = {"A": 1, "W": 0, "P0": prior, "C": C, "V": 1e-4}
    exact = [np.linalg.inv(np.eye(3) / prior + k * C.T @ C / 1e-4).trace() for k in (1, 2)]
    problem = Problem.from_dict({"model": model, "budget": [], "horizon": 2})
    assert problem.cost(np.ones((2, 5))) == pytest.approx(sum(exact), rel=1e-6)


def test_three_tenths_fit_in_a_budget_of_point_three():
    model = {"A": 1, "W": 1, "P0": 1, "sensors": [{"name": "a", "C": 1, "V": 1, "energy": 0.1}]}
    assert solve(Problem.from_dict({"model": model, "budget": {"energy": 0.3}})).schedule.all()


def test_one_mapping_may_hold_several_limits():
    assert parse_budget({"per_step": 2, "min_on": 3}) == (PerStep(2), MinOn(3))


def test_a_name_matches_however_its_accents_are_stored():
    (rule,) = parse_budget({"sensors": ["caf\u00e9"], "per_step": 0})
    assert rule.groups(["cafe", "cafe\u0301"])[0].tolist() == [1]


def test_an_exact_name_is_not_read_as_a_glob():
    (rule,) = parse_budget({"sensors": ["cell[1]"], "per_step": 0})
    assert rule.groups(["cell1", "cell[1]"])[0].tolist() == [1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizn": 3}, "did you mean 'horizon'"),
        ({"horizon": 10**9}, "horizon is 1,000,000,000, over the limit of 500"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"budget": None}, "budget is missing"),
        ({"budget": "per_step:2"}, "must be a rule, such as `per_step: 2`"),
        ({"budget": [{"per_step": 1}, {"perstep": 1}]}, r"budget\[1\] has the unknown key 'perstep'; did you mean"),
        ({"budget": {"per_step": None, "min_on": 2}}, "per_step has no value"),
        ({"budget": {"per_step": -1}}, "per_step must be at least 0"),
        ({"budget": {"sensors": ["s0"]}}, "sets no limit"),
        ({"budget": {"sensors": ["s0", "rover/*"], "per_step": 1}}, r"'rover/\*' matches no sensor"),
        ({"budget": {"battery": 5}}, "needs `steps` too"),
        ({"budget": {"per_step": 1, "window": 5}}, "needs `energy` too"),
        ({"budget": {"active": "maybe"}}, "must be true or false"),
        ({"budget": {"H": [[1, 1]], "b": [1]}}, "H has 2 columns, but 2 sensors over 3 steps need 6"),
        ({"budget": {"H": [[1] * 6], "b": [1, 2]}}, "b has 2 entries, but H has 1 rows"),
        ({"budget": [{"per_step": 1}] * 5001}, "rules is 5,001, over the limit"),
        ({"objective": "totl"}, "did you mean 'total'"),
        ({"objective": "custom"}, "objective.Q is missing"),
        ({"objective": {"type": "final", "theta": [1, 1, 1]}}, "unknown key 'theta'"),
        ({"objective": {"type": "total", "theta": [1]}}, "theta has 1 entries, but the horizon is 3"),
        ({"objective": {"type": "custom", "Q": [[1, 2, 3]]}}, "Q has 3 columns, but A has 2 states"),
        ({"objective": {"type": "lqg", "Q": 1, "R": 1}}, "needs model.B"),
        ({"model": "absent.yaml"}, "absent.yaml: cannot be read"),
    ],
)
def test_a_bad_scenario_is_refused_with_the_key_and_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Problem.from_dict({"model": MODEL, "budget": {"per_step": 1}, **keys})


def test_only_least_energy_needs_no_budget():
    model = {"A": 1, "W": 1, "P0": 1, "C": [[1]], "V": 1, "states": ["level"]}
    objective = {"type": "least_energy", "keep": [{"states": ["level"], "within": 2}]}
    assert parse_scenario({"model": model, "objective": objective}, Path()).budget == ()
    with pytest.raises(InputError, match="budget is missing"):
        parse_scenario({"model": model}, Path())
