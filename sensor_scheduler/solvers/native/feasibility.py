"""Finding any schedule within the budget by integer programming, for the budgets that defeat a short search."""

import math

import numpy as np
from scipy.sparse import csr_array

from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native import highs
from sensor_scheduler.solvers.native.instance import OFF, ON, Workspace
from sensor_scheduler.solvers.native.kernels.filling import Filling

_SECONDS = 1.0
_SECONDS_PER_ENTRY = 5e-6


class InfeasibleError(Exception):
    """No schedule keeps the budget."""


def meet_demands_exactly(work: Workspace, options: Options) -> bool:
    """Switch on items until leaving the free ones off keeps every row. Otherwise leave the domain as it was.

    HiGHS cannot be cancelled, and looks at its limit only once it is set up. So it gets a while at most, and is not
    started on rows that it could not take in by then.

    Raises:
        InfeasibleError: There is proof that the domain holds no schedule.
    """
    domain, set_up = work.domain, _SECONDS_PER_ENTRY * work.rows.entries
    seconds = min(work.clock.remaining() / 2, max(_SECONDS, 2 * set_up))
    if seconds <= set_up:
        return False
    entries, ceiling = work.rows.arrays()
    H = csr_array(entries, shape=(len(ceiling), work.size))
    awaited = options.deadline < math.inf or options.cancel is not None
    question = highs.Question(H, ceiling, domain.state == ON, domain.state != OFF, seconds if awaited else math.inf)
    answer = highs.ask(question, options.cancel)
    if answer.infeasible:
        raise InfeasibleError
    if answer.x is None:
        return False
    # HiGHS lets a row be broken by 1e-6, so its answer only guides the exact arithmetic.
    mark = domain.mark
    if all(domain.fix(item, ON) for item in np.flatnonzero(answer.x > 0.5)) and Filling(domain).meet_demands(answer.x):
        return True
    domain.undo(mark)
    return False
