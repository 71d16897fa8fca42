"""The objective's weights, adapted to a horizon that keeps receding."""

from typing import NamedTuple

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.rule_tables import RuleTables
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.problem.accuracy import Limit
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.objective import LeastEnergy, Lqg, Total


class Weights(NamedTuple):
    """What an objective asks of a model that starts at a plan's first step."""

    steps: tuple[BlockDiagonal, ...]  # M_k over the horizon
    lasting: BlockDiagonal  # M at any step of the mission
    limits: tuple[Limit, ...]  # of least_energy
    findings: tuple[Finding, ...]


def weigh(model: BlockModel, settings: Settings, tables: RuleTables) -> Weights:
    """Return the objective's weights, or those of `total` while it does not fit the model."""
    objective, horizon, findings = settings.objective, settings.horizon, []
    try:
        steps = objective.weights(model, horizon)
    except InputError as error:  # documents arrive in any order, so the objective for this model may be on its way
        objective, steps = Total(), Total().weights(model, horizon)
        findings.append((Level.WARN, f"the objective does not fit the model, so `total` stands in: {error}"))
    # Every step comes to stand at each place in a horizon. The regulator's first weight is nearest its steady one.
    lasting = steps[0] if isinstance(objective, Lqg) or len(set(steps)) == 1 else _blend(steps)
    if not steps[0].trace() and (tables.window > 1).any():
        steps = (lasting,) * horizon  # or each plan would save its energy for a last step that never comes
        findings.append((Level.OK, "under an energy budget every step is weighted, as `final` would never spend"))
    limits = objective.limits(model) if isinstance(objective, LeastEnergy) else ()
    if limits and tables.selected.any():
        findings.append((Level.WARN, "under a `select` rule, least_energy spends all that the budget allows"))
    return Weights(steps, lasting, limits, tuple(findings))


def ending_with(steps: tuple[BlockDiagonal, ...], Pi: BlockDiagonal) -> tuple[BlockDiagonal, ...]:
    """Add a terminal weight to the last step's."""
    return (*steps[:-1], _plus(steps[-1], Pi, 1))


def spread_over(M: BlockDiagonal, Pi: BlockDiagonal, horizon: int) -> tuple[BlockDiagonal, ...]:
    """Add an even share of a terminal weight to each step's, so that no plan puts its readings off to the last."""
    return (_plus(M, Pi, 1 / horizon),) * horizon


def _plus(M: BlockDiagonal, Pi: BlockDiagonal, share: float) -> BlockDiagonal:
    return BlockDiagonal(M.partition, tuple(a + share * b for a, b in zip(M.stacks, Pi.stacks, strict=True)))


def _blend(steps: tuple[BlockDiagonal, ...]) -> BlockDiagonal:
    """Return the sum of some weights, scaled to the trace of the heaviest."""
    traces = [M.trace() for M in steps]
    share = max(traces) / (sum(traces) or 1)
    stacks = zip(*(M.stacks for M in steps), strict=True)
    return BlockDiagonal(steps[0].partition, tuple(share * sum(rest, first) for first, *rest in stacks))
