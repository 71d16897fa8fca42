import numpy as np
import pytest
from scipy.linalg import block_diag

from sensor_scheduler.problem.block_diagonal import BlockDiagonal, Partition
from sensor_scheduler.problem.blocks import split
from sensor_scheduler.problem.model import parse_model
from support.missions import walks


def shuffled_blocks(seed, sizes=(2, 1, 2, 3)):
    """Return a model whose blocks have their states interleaved. The last has no sensor."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    order, edges = rng.permutation(n), np.cumsum([0, *sizes])
    A = [block_diag(*(rng.normal(size=(size, size)) for size in sizes))[np.ix_(order, order)] for _ in range(2)]
    rows = [np.eye(n)[edges[i] : edges[i + 1], order] for i in range(len(sizes) - 1)]
    sensors = [{"name": f"s{i}", "C": C, "V": i + 1} for i, C in enumerate(rows)]
    return parse_model({"A": A, "W": 0.1, "P0": rng.uniform(1, 2, n), "sensors": sensors})


@pytest.mark.parametrize("seed", range(3))
def test_blocks_of_one_shape_are_stacked_and_join_into_the_model_again(seed):
    model = shuffled_blocks(seed)
    blocks = split(model)
    assert sorted(stack.states.shape for stack in blocks.stacks) == [(1, 1), (1, 3), (2, 2)]
    for key in ("A", "W", "C", "V", "P0"):
        assert np.array_equal(getattr(blocks.dense(), key), getattr(model, key))
    assert np.array_equal(blocks.starting_at(5, blocks.P0).dense().A, model.A[1:])


@pytest.mark.parametrize(
    "link",
    [
        {"A": [np.eye(3), [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]]},
        *({key: [[1, 0.1, 0], [0.1, 1, 0], [0, 0, 1]]} for key in ("W", "P0", "V")),
        {"sensors": [{"name": "both", "C": [[1, 0, 0], [0, 1, 0]], "V": 1}]},
    ],
)
def test_any_link_at_any_step_joins_two_blocks(link):
    blocks = split(parse_model(walks("abc") | link))
    assert sorted(block for stack in blocks.stacks for block in stack.states.tolist()) == [[0, 1], [2]]


def test_a_sensor_that_sees_nothing_still_has_a_block():
    document = walks("ab")
    document["sensors"][1]["C"] = [[0, 0]]
    assert split(parse_model(document)).block(0, 0).names == ("a", "b")


def test_submatrices_are_zero_between_blocks_and_at_absent_indices():
    partition = Partition((np.array([[0, 2]]), np.array([[1]])))
    P = BlockDiagonal.of(np.arange(1.0, 10).reshape(3, 3), partition)
    assert P.take(np.array([2, 0, 1, -1])).tolist() == [[9, 7, 0, 0], [3, 1, 0, 0], [0, 0, 5, 0], [0, 0, 0, 0]]
    assert P.diagonal().tolist() == [1, 5, 9] and P.trace() == 15
    assert np.array_equal(P.regrouped(Partition.whole(3)).dense(), P.dense())
