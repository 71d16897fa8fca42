"""The MIQP on SCIP, through PySCIPOpt.

SCIP's objective is linear, and it approximates a convex term by tangents. Those close in fastest on a square of one
variable, so each entry u of U = F L - B is a variable, with an epigraph variable t >= u² of its own. The equations
are written F = (B + U) L^-1, and each column of F is scaled so that its column of L^-1 has unit norm. Entries and
ranges are then of order one, even on a flat prior.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sensor_scheduler.errors import SolverUnavailableError
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.miqp.covariances import weight_factors
from sensor_scheduler.solvers.miqp.supervisor import Round, supervise

try:
    import pyscipopt

    from sensor_scheduler.solvers.miqp.scip_library import Handle
except ImportError as error:
    raise SolverUnavailableError(
        f"the scip solver needs PySCIPOpt ({error}); run `pip install PySCIPOpt`, or use the native solver"
    ) from error
if not hasattr(pyscipopt.Model, "optimizeNogil"):
    raise SolverUnavailableError("the scip solver needs PySCIPOpt 5.3 or newer; upgrade it, or use the native solver")

_SETTINGS = {
    "misc/catchctrlc": False,  # SIGINT belongs to the application
    "limits/memory": 4096,  # MB
    # Ipopt ignores interruptions, and its derivative library crashes once 64 different threads have used it.
    "nlp/disable": True,
    "misc/usesymmetry": 0,  # on a flat prior it cuts off the optimum
    "presolving/maxrestarts": 0,  # on a flat prior, presolving leaves linear programs that SoPlex cannot finish
    "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex would complain on stderr
    # The relaxation is weak until most binaries are fixed, so effort spent on it short of branching is wasted.
    "constraints/nonlinear/sepafreq": 1,
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 3,
    "propagating/obbt/freq": -1,
}
_MAX_BLIND_BRANCHINGS = 10  # in a row
_EVENTS = ("BESTSOLFOUND", "NODEFOCUSED", "NODESOLVED", "LPEVENT")

Start = list[tuple[Any, float]]  # each variable's value in the first incumbent
# Ties filter coefficients to the binary `off` of their reading. It is given their starting values, and returns
# those of any variables that it adds.
Link = Callable[[Any, Start, Any], Start]


def _sos1(model: Any, column: Start, off: Any) -> Start:
    for coefficient, _ in column:
        model.addConsSOS1([coefficient, off])
    return []


def search(problem: Problem, options: Options, link: Link = _sos1) -> Outcome:
    """Solve the MIQP with SCIP, on one thread."""
    return supervise(problem, options, weight_factors(problem), partial(_run, link=link))


def _run(task: Round, link: Link) -> None:
    model = pyscipopt.Model()
    handle = Handle(model)
    task.interrupt = handle.interrupt
    try:
        model.hideOutput()
        off = [model.addVar(vtype="B") for _ in range(task.program.G.shape[1])]
        if any(task.over() for _ in _build(model, task, off, link)):
            return
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(_SETTINGS)
        model.setParam("lp/scaling", task.number % 3)  # the program comes scaled; after trouble, try SoPlex's ways
        model.setParam("limits/time", min(task.options.remaining(), model.infinity()))
        watcher = _Watcher(task, off, handle)
        model.includeEventhdlr(watcher, "watcher", "reports progress and stops the search")
        try:
            model.optimizeNogil()
        except Exception as error:
            if type(error) is not Exception:  # which is how PySCIPOpt reports a numerical failure
                raise
            task.trusted = False
        else:
            watcher.report()
    finally:
        handle.free()


def _build(model: Any, task: Round, off: list[Any], link: Link) -> Iterator[None]:
    """Load the program and its start, pausing after each small piece so that the caller can give up."""
    program = task.program
    first = np.zeros(len(off), bool) if task.start is None else task.start
    start: Start = list(zip(off, first.astype(float), strict=True))
    G = program.G
    for begin, end, bound in zip(G.indptr[:-1], G.indptr[1:], program.h, strict=True):
        model.addCons(_dot(G.data[begin:end], [off[j] for j in G.indices[begin:end]]) <= bound)
        yield
    columns: dict[int, Start] = {}
    for part in program.filters:
        w = np.linalg.norm(part.inverse, axis=0)
        N, F = part.inverse / w, part.best(first)
        for i, b in enumerate(part.B):
            residuals = [model.addVar(lb=-program.radius, ub=program.radius) for _ in b]
            for j, (u, u_start, all_on) in enumerate(zip(residuals, F[i] @ part.L - b, b @ N, strict=True)):
                f, t = model.addVar(lb=part.lower[i, j] / w[j], ub=part.upper[i, j] / w[j]), model.addVar(obj=1.0)
                model.addCons(f - _dot(N[j:, j], residuals[j:]) == all_on)
                model.addCons(u * u <= t)
                start += [(f, F[i, j] / w[j]), (u, u_start), (t, u_start**2)]
                columns.setdefault(part.switch[j], []).append((f, F[i, j] / w[j]))
                yield
    for switch, column in columns.items():
        start += link(model, column, off[switch])
        yield
    model.addObjoffset(program.floor)
    if task.start is not None:
        solution = model.createSol()
        for variable, value in start:
            model.setSolVal(solution, variable, value)
            yield
        model.addSol(solution)


def _dot(coefficients: Any, variables: list[Any]) -> Any:
    return pyscipopt.quicksum(c * x for c, x in zip(coefficients.tolist(), variables, strict=True))


class _Watcher(pyscipopt.Eventhdlr):
    """Runs on SCIP's thread, the only one that may query it."""

    def __init__(self, task: Round, off: list[Any], handle: Handle) -> None:
        self._task, self._off, self._handle = task, off, handle
        self._incumbent = math.inf
        self._blind_branchings = 0

    def eventinit(self) -> None:
        for name in _EVENTS:
            self.model.catchEvent(getattr(pyscipopt.SCIP_EVENTTYPE, name), self)

    def eventexec(self, event: Any) -> None:
        model = self.model
        if model.getStage() != pyscipopt.SCIP_STAGE.SOLVING:
            return
        self._handle.searching = True
        self.report()
        # Where its linear programs will not solve, SCIP goes on splitting continuous ranges without end.
        if event.getType() == pyscipopt.SCIP_EVENTTYPE.NODEBRANCHED:
            solved = model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL
            self._blind_branchings = 0 if solved else self._blind_branchings + 1
        stuck = self._blind_branchings >= _MAX_BLIND_BRANCHINGS
        if stuck:
            self._task.found(np.array([model.getSolVal(None, variable) for variable in self._off]))
        if stuck or self._task.over():
            model.interruptSolve()

    def report(self) -> None:
        model = self.model
        if model.getNSols() and (objective := model.getSolObjVal(best := model.getBestSol())) < self._incumbent:
            self._incumbent = objective
            self._task.found(np.array([model.getSolVal(best, variable) for variable in self._off]))
        bound = model.getDualbound()
        self._task.bounded(math.inf if model.isInfinity(bound) else bound)
