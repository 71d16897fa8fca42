"""Finding any schedule within the budget. Limits alone allow all off; demands, such as `max_off`, need a search."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.solvers.native.instance import FREE, OFF, ON, Workspace

_MILP_INFEASIBLE = 2


class InfeasibleError(Exception):
    """No schedule keeps the budget."""


def load_root(work: Workspace) -> None:
    """Load the whole problem into the domain, with all that the budget alone decides.

    Raises:
        InfeasibleError: That already breaks a row.
    """
    if not work.domain.load(np.full(work.instance.size, FREE, np.uint8)):
        raise InfeasibleError
    work.domain.saturate()


def meet_demands(work: Workspace, preference: Floats, setbacks: int = 50) -> bool:
    """Switch on preferred items until leaving the free ones off keeps every row.

    Backtracks at most `setbacks` times. On failure the domain is as it was.
    """
    domain = work.domain
    start = domain.mark
    choices: list[tuple[int, int]] = []
    while (item := domain.needed(preference)) >= 0:
        mark = domain.mark
        if domain.fix(item, ON):
            choices.append((mark, item))
            continue
        while not domain.fix(item, OFF):
            setbacks -= 1
            if not choices or setbacks < 0:
                domain.undo(start)
                return False
            mark, item = choices.pop()
            domain.undo(mark)
    return True


def try_on(work: Workspace, item: int, preference: Floats) -> bool:
    """Switch on an item with all that it calls for, or else off. Demands must be met before, and stay met."""
    domain = work.domain
    mark = domain.mark
    if domain.fix(item, ON) and (not work.instance.rows.has_demands or meet_demands(work, preference, setbacks=3)):
        return True
    domain.undo(mark)
    domain.fix(item, OFF)
    return False


def fill(work: Workspace, preference: Floats) -> Bools:
    """Decide every free item, the most preferred first. Demands must be met before."""
    state, free = work.domain.state, work.free_items()
    for item in free[np.argsort(-preference[free], kind="stable")].tolist():
        if state[item] == FREE:
            try_on(work, item, preference)
    x: Bools = state == ON
    return x


def round_off(work: Workspace, preference: Floats) -> Bools | None:
    """Return a schedule within the domain that follows the preferences, if one is found quickly."""
    mark = work.domain.mark
    x = fill(work, preference) if meet_demands(work, preference) else None
    work.domain.undo(mark)
    return x


def meet_demands_exactly(work: Workspace, seconds: float) -> bool:
    """As `meet_demands`, by integer programming, for the budgets that defeat it.

    Raises:
        InfeasibleError: There is proof that the domain holds no schedule.
    """
    rows, domain = work.instance.rows, work.domain
    scale = 1 / np.maximum(abs(rows.H).max(axis=1).toarray().ravel(), 1e-300)
    H = rows.H.multiply(scale[:, None]).tocsc()
    H.indices, H.indptr = H.indices.astype(np.int32), H.indptr.astype(np.int32)  # older SciPy takes no others
    result = milp(
        np.zeros(H.shape[1]),
        integrality=1,
        bounds=Bounds(domain.state == ON, domain.state != OFF),
        constraints=LinearConstraint(H, ub=np.clip(rows.ceiling * scale, -H.shape[1] - 1, H.shape[1] + 1)),
        options={"time_limit": seconds} if seconds < math.inf else {},
    )
    if result.status == _MILP_INFEASIBLE:
        raise InfeasibleError
    if result.x is None:
        return False
    # HiGHS lets a row be broken by 1e-6, so its answer only guides the exact arithmetic.
    mark = domain.mark
    if all(domain.fix(item, ON) for item in np.flatnonzero(result.x > 0.5)) and meet_demands(work, result.x):
        return True
    domain.undo(mark)
    return False
