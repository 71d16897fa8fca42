"""The MIQP on Gurobi, through gurobipy.

The objective is given as the paper's quadratic form in the coefficients alone, which keeps small problems within
the 200 variables of the evaluation licence.
"""

import math
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sensor_scheduler.errors import SolverUnavailableError
from sensor_scheduler.problem.problem import Problem
from sensor_scheduler.solvers.contract import Options, Outcome
from sensor_scheduler.solvers.miqp.covariances import weight_factors
from sensor_scheduler.solvers.miqp.supervisor import Round, supervise

try:
    import gurobipy
    from gurobipy import GRB
except ImportError as error:
    raise SolverUnavailableError(
        f"the gurobi solver needs gurobipy ({error}); run `pip install gurobipy`, or use the native solver"
    ) from error

MAX_REACH = 1e30
EVALUATION_VARIABLES = 200

_SETTINGS = {
    "MIPGap": 0.0,  # the round stops it, on the gap of exactly scored schedules
    "IntFeasTol": 1e-9,  # also the size below which an SOS member counts as zero
    "SoftMemLimit": 4.0,  # GB
}

# Starting an environment checks the licence, which can take a network round trip, so they are kept. One must not
# be used by two threads at once.
_idle_environments: queue.SimpleQueue[Any] = queue.SimpleQueue()


def search(problem: Problem, options: Options) -> Outcome:
    """Solve the MIQP with Gurobi."""
    factors = weight_factors(problem)
    coefficients = sum(len(Q) * (k + 1) for k, Q in factors.items()) * len(problem.model.owner)
    _require_licence(coefficients + problem.horizon * problem.model.m)
    return supervise(problem, options, factors, _run, MAX_REACH)


def _require_licence(variables: int) -> None:
    """Try the licence now. Only `optimize` refuses a size, and a short time limit could end every call before it."""
    with _model(f"{variables:,} variables") as model:
        if variables > EVALUATION_VARIABLES:
            x = model.addMVar(EVALUATION_VARIABLES + 1)
            model.setObjective(x @ x)
            model.optimizeAsync()  # on the main thread, `optimize` would take over SIGINT
            model.sync()


@contextmanager
def _model(size: str) -> Iterator[Any]:
    """Lend an empty model, and put Gurobi's refusals in our words."""
    try:
        environment = _idle_environments.get_nowait()
    except queue.Empty:
        try:
            environment = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            raise SolverUnavailableError(
                f"Gurobi has no usable licence ({error}); set GRB_LICENSE_FILE, or use the native solver"
            ) from error
    try:
        with gurobipy.Model(env=environment) as model:
            yield model
    except gurobipy.GurobiError as error:
        environment.dispose()  # its licence or server may be gone, so the next call starts anew
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverUnavailableError(
                f"this Gurobi licence is too small for a problem of {size}; get a full one, or use the native solver"
            ) from error
        raise SolverUnavailableError(f"Gurobi failed ({error}); use the native solver") from error
    _idle_environments.put(environment)


def _run(task: Round) -> None:
    program = task.program
    with _model(f"{len(program.h):,} constraints") as model:
        off = model.addMVar(program.G.shape[1], vtype=GRB.BINARY)
        if any(task.over() for _ in _build(model, task, off)):
            return
        for name, value in {**_SETTINGS, "Threads": task.options.threads}.items():
            model.setParam(name, value)
        model.setParam("TimeLimit", min(task.options.remaining(), GRB.INFINITY))

        def watch(model: Any, where: int) -> None:
            if where == GRB.Callback.MIPSOL:
                task.found(model.cbGetSolution(off))
            elif where == GRB.Callback.MIP:
                task.bounded(model.cbGet(GRB.Callback.MIP_OBJBND))
            if task.over():
                model.terminate()

        model.optimize(watch)
        if model.SolCount:
            task.found(off.X)
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):  # every variable is bounded
            task.bounded(math.inf)
        elif model.Status == GRB.OPTIMAL:
            task.bounded(model.ObjBound)
        elif model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
            task.bounded(0.0)


def _build(model: Any, task: Round, off: Any) -> Iterator[None]:
    """Load the program and its start, pausing after each small piece so that the caller can give up."""
    program, switches = task.program, off.tolist()
    if len(program.h):
        model.addMConstr(program.G, off, GRB.LESS_EQUAL, program.h)
    if task.start is not None:
        off.Start = task.start.astype(float)
    objective = gurobipy.QuadExpr(program.floor)
    for part in program.filters:
        covariance = part.L @ part.L.T
        left, right = np.triu_indices(len(covariance))
        products = (covariance[left, right] * np.where(left == right, 1, 2)).tolist()
        for b, lower, upper in zip(part.B, part.lower, part.upper, strict=True):
            row = np.array(model.addMVar(len(b), lb=lower, ub=upper).tolist(), dtype=object)
            objective.addTerms(products, row[left].tolist(), row[right].tolist())
            objective.addTerms((-2 * part.L @ b).tolist(), row.tolist())
            objective.addConstant(float(b @ b))
            for coefficient, switch in zip(row, part.switch, strict=True):
                model.addSOS(GRB.SOS_TYPE1, [coefficient, switches[switch]])
            yield
    model.setObjective(objective)
