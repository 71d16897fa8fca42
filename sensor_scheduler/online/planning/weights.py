"""The weights of one horizon of a mission: the objective's, adapted to a horizon that keeps receding."""

from sensor_scheduler.arrays import Bools
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.planning.terminal_weight import TerminalWeight
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.online.spending.ledger import BudgetState
from sensor_scheduler.online.status import Finding, Level
from sensor_scheduler.problem.block_diagonal import BlockDiagonal
from sensor_scheduler.problem.blocks import BlockModel
from sensor_scheduler.problem.objective import Total


class Weights:
    """Gives each plan its M_k, and keeps the terminal weight from one to the next."""

    def __init__(self) -> None:
        self._terminal = TerminalWeight()

    def of(
        self, model: BlockModel, settings: Settings, budget_state: BudgetState, silent: Bools
    ) -> tuple[tuple[BlockDiagonal, ...], tuple[Finding, ...]]:
        """Return M_k for a model that starts at the plan's first step, and anything that the user should know."""
        findings: list[Finding] = []
        try:
            weights = settings.objective.weights(model, settings.horizon)
        except InputError as error:  # documents arrive in any order, so the objective for this model may be on its way
            weights = Total().weights(model, settings.horizon)
            findings.append((Level.WARN, f"the objective does not fit the model, so `total` stands in: {error}"))
        heaviest = max(weights, key=BlockDiagonal.trace)
        if not weights[0].trace() and any(cap.counts_energy and cap.window > 1 for cap in budget_state.tables.caps):
            # Each plan would save its energy for a last step that never comes. Every step is the last of some horizon.
            weights = (heaviest,) * settings.horizon
            findings.append((Level.OK, "under an energy budget every step is weighted, as `final` would never spend"))
        if settings.terminal_weight and settings.policy == "optimal":
            purpose = settings.objective, model.structure.partition.entry_count, model.n, model.states
            Pi = self._terminal.of(model, heaviest, budget_state, silent, purpose).regrouped(model.partition)
            last = tuple(M + later for M, later in zip(weights[-1].stacks, Pi.stacks, strict=True))
            weights = (*weights[:-1], BlockDiagonal(model.partition, last))
        return weights, tuple(findings)
