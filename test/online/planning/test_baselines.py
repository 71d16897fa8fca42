from sensor_scheduler.online.status import Level
from support.missions import masks, run, start, walks


def test_round_robin_takes_the_sensors_in_turn():
    records = run(start(walks("abcde"), {"per_step": 2}, policy="round_robin"), 5)
    assert ["".join(record.active) for record in records] == ["ab", "cd", "ae", "bc", "de"]
    assert {(record.solver, record.status, record.objective) for record in records} == {
        ("round_robin", "feasible", None)
    }


def test_round_robin_saves_up_for_a_dear_sensor_but_passes_over_one_that_never_fits():
    loop = start(walks("abc", [1, 4, 50]), {"energy": 20, "window": 20}, policy="round_robin", horizon=1)
    counts = masks(run(loop, 100)).sum(0)
    assert counts[0] >= 16 and abs(counts[0] - counts[1]) <= 1 and counts[2] == 0


def test_random_policy_fills_the_budget_and_repeats_with_its_seed():
    first, again, other = (
        masks(run(start(walks("abcde"), {"per_step": 2}, policy="random", seed=seed), 20)) for seed in (1, 1, 2)
    )
    assert (first.sum(1) == 2).all() and first.any(0).all()
    assert (first == again).all() and (first != other).any()


def test_all_on_ignores_the_budget_and_says_so():
    loop = start(walks("abc"), {"per_step": 1}, policy="all_on")
    assert masks(run(loop, 3)).all()
    assert loop.status().budget.level == Level.WARN
