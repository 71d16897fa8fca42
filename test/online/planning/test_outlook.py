import numpy as np
import pytest

from sensor_scheduler.online.planning.outlook import Outlook, wasted_slots
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.model import parse_model
from support.missions import masks, rivals, run, start

TURNS = {"A": 1, "W": 1, "P0": 1, "V": 1, "C": [np.eye(3)[:, [k % 2]] for k in range(12)]}  # s2 never sees


def test_lossy_reading_is_worth_a_sure_one_with_more_noise():
    model = Outlook(split(parse_model(rivals(2, 2, 2, P0=3))), np.array([[1, 0.25, 0]]), None).model.dense()
    assert model.V[0].diagonal()[:2] == pytest.approx([2, 2 / 0.25 + 3 * 3])
    assert model.C[0, :, 0].tolist() == [1, 1, 0]


@pytest.mark.parametrize("policy", ["optimal", "greedy", "round_robin_in_view"])
def test_slot_that_sees_nothing_is_never_paid_for(policy):
    assert [record.active for record in run(start(TURNS, {"per_step": 2}, policy=policy), 6)] == [("s0",), ("s1",)] * 3


def test_plain_round_robin_stays_blind_and_a_demand_is_still_met():
    assert masks(run(start(TURNS, {"per_step": 1}, policy="round_robin"), 6)).sum(0).tolist() == [2, 2, 2]
    assert masks(run(start(TURNS, {"sensors": ["s2"], "max_off": 2}), 9))[:, 2].sum() == 3


def test_sensor_that_sees_only_anothers_noise_is_of_use():
    model = split(
        parse_model({"A": 1, "W": 1, "P0": 1, "C": [[1], [0], [0]], "V": [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]})
    )
    assert Outlook(model, np.ones((1, 3)), None).useful.tolist() == [[True, True, False]]


def test_run_may_cover_empty_slots_on_its_way_to_a_useful_one():
    useful = np.tile(np.arange(7)[:, None] == 3, 2)
    assert (~wasted_slots(useful, np.array([1, 3]))).T.tolist() == [[0, 0, 0, 1, 0, 0, 0], [0, 1, 1, 1, 1, 1, 0]]
