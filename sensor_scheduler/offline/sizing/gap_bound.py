"""A second lower bound, for precise sensors that are seldom on, where half an activation would tell nearly all.

Each block is given more than any schedule gives it. Whenever one of its sensors is on, all are, for the energy of the
cheapest; and all were on at every step up to the activation before that. Its error then depends on the last two
activations alone, so a shortest path finds its least error plus price x energy. By weak duality, the blocks' sum, less
the price of all the energy, is below the error of every schedule.
"""

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.offline.sizing.relaxed_filter import Blocks, RelaxedFilter, transposed, update

_MAX_WORK = 2e10  # multiplications, beyond which the bound is not worth the wait
_GAP_RATIO = 1.4  # a gap between activations is rounded down to a power of this
_BLOCKS_AT_ONCE = 16
_ROUNDING = 1e-9


def gap_bounds(mission: RelaxedFilter, costs: Floats, energies: Floats, prices: Floats) -> Floats:
    """Return, for each of some energies in a step, a mean error that no schedule gets below; 0 where none is found.

    `costs` is each sensor's energy. Any prices give a true bound, and the best are near the error's slope by energy.
    """
    steps, totals = mission.steps, np.zeros(len(prices))
    work = sum(len(blocks.P0) * (blocks.P0.shape[-1] ** 3 + 8 * len(prices)) for blocks in mission.stacks)
    if steps**2 * work > _MAX_WORK:
        return np.zeros(len(energies))
    with np.errstate(all="ignore"):
        for (A, W, rows, P0, M), switches in zip(mission.stacks, mission.switches, strict=True):
            fees = costs[switches].min(1, initial=costs.max())[:, None] * prices
            for first in range(0, len(fees), _BLOCKS_AT_ONCE):
                some = slice(first, first + _BLOCKS_AT_ONCE)
                part = Blocks(A[:, some], W[:, some], rows[:, some], P0[some], M[some])
                try:
                    totals += _cheapest(part, fees[some]).sum(0)
                except np.linalg.LinAlgError:
                    return np.zeros(len(energies))
        bounds = (1 - _ROUNDING) * totals / steps - energies[:, None] * prices
    return np.asarray(np.where(np.isfinite(bounds), bounds, 0).max(1, initial=0))


def _cheapest(blocks: Blocks, fees: Floats) -> Floats:
    """Return each block's least summed error plus fees, blocks x prices.

    Origin 0 is the mission's start, and origin k + 1 an activation at step k. From origin s with covariance P, the
    covariance now is F[s] P F[s]' + Q[s], and the errors since then sum to <G[s], P> + w[s].
    """
    (A, W, rows, P0, M), steps = blocks, len(blocks.A)
    gaps = np.unique((_GAP_RATIO ** np.arange(np.log(steps) // np.log(_GAP_RATIO) + 1)).astype(np.intp))
    F, Q, G = np.zeros((3, steps + 1, *P0.shape))
    F[:], w = np.eye(P0.shape[-1]), np.zeros((steps + 1, len(P0)))
    # For each origin and the gap before it: the covariance there, and the least cost of getting there.
    P = np.zeros((steps + 1, len(gaps), *P0.shape))
    paid = np.full((steps + 1, len(gaps), *fees.shape), np.inf)
    P[0, 0], paid[0, 0] = P0, 0

    def so_far(origins: slice) -> Floats:
        since = np.einsum("sbij,sgbij->sgb", G[origins], P[origins]) + w[origins, None]
        return np.asarray((paid[origins] + since[..., None]).min(1))

    for k in range(steps):
        fits = gaps[gaps <= k + 1]
        paid[k + 1, : len(fits)] = np.minimum.reduceat(so_far(slice(k + 1))[::-1], fits - 1) + fees
        last = k + 1 - fits  # P[last, 0] follows a gap of 1, as did all before it
        P[k + 1, : len(fits)] = update(F[last] @ P[last, 0] @ transposed(F[last]) + Q[last], rows[k])[0]
        begun = slice(k + 2)
        G[begun] += transposed(F[begun]) @ M @ F[begun]
        w[begun] += np.einsum("bij,sbij->sb", M, Q[begun])
        F[begun], Q[begun] = A[k] @ F[begun], A[k] @ Q[begun] @ transposed(A[k]) + W[k]
    return np.asarray(so_far(slice(None)).min(0))
