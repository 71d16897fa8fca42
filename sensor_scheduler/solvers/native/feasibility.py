"""Finding any schedule within the budget. Limits alone allow all off; demands, such as `max_off`, need a search."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.solvers.contract import Options
from sensor_scheduler.solvers.native.instance import FREE, OFF, ON, Workspace

_SETBACKS = 400
_MILP_INFEASIBLE = 2
_MILP_SECONDS = 1.0
_MILP_SECONDS_PER_ENTRY = 5e-6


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


def meet_demands(work: Workspace, preference: Floats, since: int = -1) -> bool:
    """Switch on preferred items until leaving the free ones off keeps every row.

    `since` is a mark at which that held. The search soon gives up, and the domain is then as it was.
    """
    domain = work.domain
    start = domain.mark
    # A failed choice can cost a pass over all of H.
    setbacks = min(
        _SETBACKS if since < 0 else _SETBACKS // 40, 3 + 3_000_000 // (1 + len(work.instance.rows.row_value))
    )
    choices: list[tuple[int, int]] = []
    while (item := domain.needed(preference, since)) >= 0:
        mark = domain.mark
        if domain.fix(item, ON):
            choices.append((mark, item))
            continue
        while (setbacks := setbacks - 1) < 0 or not domain.fix(item, OFF):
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
    if domain.fix(item, ON) and meet_demands(work, preference, since=mark):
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


def meet_demands_exactly(work: Workspace, options: Options) -> bool:
    """As `meet_demands`, by integer programming, for the budgets that defeat it.

    HiGHS cannot be cancelled, and looks at its limit only once it is set up. So it gets a while at most, and is not
    started on rows that it could not take in by then.

    Raises:
        InfeasibleError: There is proof that the domain holds no schedule.
    """
    rows, domain = work.instance.rows, work.domain
    set_up = _MILP_SECONDS_PER_ENTRY * len(rows.row_value)
    seconds = min(options.remaining() / 2, max(_MILP_SECONDS, 2 * set_up))
    if seconds <= set_up:
        return False
    scale = 1 / np.maximum(abs(rows.H).max(axis=1).toarray().ravel(), 1e-300)
    H = rows.H.multiply(scale[:, None]).tocsc()
    H.indices, H.indptr = H.indices.astype(np.int32), H.indptr.astype(np.int32)  # older SciPy takes no others
    result = milp(
        np.zeros(H.shape[1]),
        integrality=1,
        bounds=Bounds(domain.state == ON, domain.state != OFF),
        constraints=LinearConstraint(H, ub=np.clip(rows.ceiling * scale, -H.shape[1] - 1, H.shape[1] + 1)),
        options={} if options.deadline == math.inf and options.cancel is None else {"time_limit": seconds},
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
