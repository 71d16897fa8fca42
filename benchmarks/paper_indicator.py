"""The baseline of Mo, Ambrosino and Sinopoli (2011) as an MIQP on SCIP. This is a reconstruction.

It follows the remark after Theorem 1 in Dutta, Wilde and Smith, who publish no code for it: a sensor must be on
wherever the sum of the l1 norms of its coefficient columns is not zero, which takes an indicator constraint. The
objective, bounds, start and solver settings are those of the `scip` solver, so only the link differs.
"""

from typing import Any

import pyscipopt

from sensor_scheduler import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.miqp import scip


def search(problem: Problem, options: Options) -> Outcome:
    """Solve the indicator formulation."""
    return scip.search(problem, options, link=_indicator)


def _indicator(model: Any, column: scip.Start, off: Any) -> scip.Start:
    sizes = []
    for coefficient, value in column:
        size = model.addVar()
        model.addCons(size >= coefficient)
        model.addCons(size >= -coefficient)
        sizes.append((size, abs(value)))
    indicator = model.addConsIndicator(pyscipopt.quicksum(size for size, _ in sizes) <= 0, binvar=off)
    return [*sizes, (model.getSlackVarIndicator(indicator), sum(value for _, value in sizes))]
