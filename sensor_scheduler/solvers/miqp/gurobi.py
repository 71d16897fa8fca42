"""The MIQP on Gurobi, through gurobipy.

The objective is the paper's quadratic form in the coefficients alone. That squares the conditioning, so on a flat
prior it is written as a sum of squared residuals instead, at the price of twice the variables.
"""

import math
import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sensor_scheduler.arrays import Floats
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
if GRB.VERSION_MAJOR < 13:
    raise SolverUnavailableError("the gurobi solver needs gurobipy 13 or newer; upgrade it, or use the native solver")

_EVALUATION_VARIABLES = 200
# Against brute force, bounds from the quadratic form held up to a conditioning of 1e5 and were often false above.
_MAX_QUADRATIC_CONDITIONING = 1e4

_SETTINGS = {
    "MIPGap": 0.0,  # the round stops it, on the gap of exactly scored schedules
    "IntFeasTol": 1e-9,  # also the size below which an SOS member counts as zero
    "NonConvex": 0,  # where rounding hides convexity, fail rather than start a global search
    "SoftMemLimit": 4.0,  # GB
}

# Starting an environment checks the licence, which can take a network round trip, so they are kept. One must not
# be used by two threads at once.
_idle_environments: queue.SimpleQueue[Any] = queue.SimpleQueue()


def search(problem: Problem, options: Options) -> Outcome:
    """Solve the MIQP with Gurobi."""
    factors = weight_factors(problem)
    coefficients = sum(len(Q) * (k + 1) for k, Q in factors.items()) * len(problem.dense[0].owner)
    variables = coefficients + problem.horizon * problem.model.m
    if not _licensed_for(variables):
        raise _too_small(f"{variables:,} variables")
    return supervise(problem, options, factors, _run)


def _licensed_for(variables: int) -> bool:
    """Try the licence. Only solving refuses a size, and a short time limit could end every call before it."""
    with _empty_model() as model:
        if variables <= _EVALUATION_VARIABLES:
            return True
        x = model.addMVar(_EVALUATION_VARIABLES + 1)
        model.setObjective(x @ x)
        try:
            _solve(model)
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                return False
            raise
        return True


def _solve(model: Any, callback: Callable[[Any, int], None] | None = None) -> None:
    """Do what `optimize` does, which would take over the process's SIGINT meanwhile."""
    model.optimizeAsync(callback)
    model.sync()


def _too_small(size: str) -> SolverUnavailableError:
    return SolverUnavailableError(
        f"this Gurobi licence is too small for a problem of {size}; get a full licence, or use the native solver"
    )


@contextmanager
def _empty_model() -> Iterator[Any]:
    """Lend a model, and put Gurobi's failures in our words."""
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
        raise SolverUnavailableError(f"Gurobi failed ({error}); use the native solver") from error
    _idle_environments.put(environment)


def _run(task: Round) -> None:
    program = task.program
    add_row = _add_quadratic_form
    if program.conditioning > _MAX_QUADRATIC_CONDITIONING:
        if _licensed_for(2 * sum(part.B.size for part in program.filters) + program.G.shape[1]):
            add_row = _add_residuals
        else:
            task.trusted = False
    with _empty_model() as model:
        off = model.addMVar(program.G.shape[1], vtype=GRB.BINARY)
        if not any(task.over() for _ in _build(model, task, off, add_row)):
            _optimize(model, task, off)


def _build(model: Any, task: Round, off: Any, add_row: Callable[..., None]) -> Iterator[None]:
    """Load the program and its start, pausing after each small piece so that the caller can give up."""
    program, switches = task.program, off.tolist()
    if len(program.h):
        model.addMConstr(program.G, off, GRB.LESS_EQUAL, program.h)
    if task.start is not None:
        off.Start = task.start.astype(float)
    objective = gurobipy.QuadExpr(program.floor)
    for part in program.filters:
        for b, lower, upper in zip(part.B, part.lower, part.upper, strict=True):
            f = model.addMVar(len(b), lb=lower, ub=upper)
            add_row(model, objective, f, part.L, b, program.radius)
            for coefficient, switch in zip(f.tolist(), part.switch, strict=True):
                model.addSOS(GRB.SOS_TYPE1, [coefficient, switches[switch]])
            yield
    model.setObjective(objective)


def _add_quadratic_form(model: Any, objective: Any, f: Any, L: Floats, b: Floats, radius: float) -> None:
    """Add |f L - b|² to the objective as f Σ_YY f' - 2 f Σ_Yx + b b'."""
    row, twice = f.tolist(), 2 * L @ L.T
    np.fill_diagonal(twice, twice.diagonal() / 2)
    for j, coefficient in enumerate(row):
        objective.addTerms(twice[j, j:].tolist(), [coefficient] * (len(row) - j), row[j:])
    objective.addTerms((-2 * L @ b).tolist(), row)
    objective.addConstant(float(b @ b))


def _add_residuals(model: Any, objective: Any, f: Any, L: Floats, b: Floats, radius: float) -> None:
    """Add |f L - b|² to the objective as |u|², for new variables u = f L - b."""
    u = model.addMVar(len(b), lb=-radius, ub=radius)
    model.addConstr(f @ L - u == b)
    objective.addTerms([1.0] * len(b), u.tolist(), u.tolist())


def _optimize(model: Any, task: Round, off: Any) -> None:
    def watch(model: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            task.found(model.cbGetSolution(off))
        elif where == GRB.Callback.MIP:
            task.bounded(model.cbGet(GRB.Callback.MIP_OBJBND))
        if task.over():
            model.terminate()

    for name, value in _SETTINGS.items():
        model.setParam(name, value)
    model.setParam("Threads", task.options.threads)
    model.setParam("TimeLimit", min(task.options.remaining(), GRB.INFINITY))
    try:
        _solve(model, watch)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise _too_small(f"{len(task.program.h):,} budget rows") from error
        if error.errno not in (GRB.Error.NUMERIC, GRB.Error.Q_NOT_PSD):
            raise
        task.trusted = False
        return
    if model.SolCount:
        task.found(off.X)
    if model.Status == GRB.OPTIMAL:
        task.bounded(model.ObjBound)
    elif model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):  # every variable is bounded
        task.bounded(math.inf)
    elif model.Status in (GRB.NUMERIC, GRB.SUBOPTIMAL):
        task.trusted = False
