"""Everything about the loop that is neither the model nor the budget."""

from dataclasses import dataclass, field

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON, MAX_THREADS, MAX_WINDOW
from sensor_scheduler.problem import values
from sensor_scheduler.problem.objective import Default, Objective
from sensor_scheduler.solvers.dispatch import SOLVERS

POLICIES = ("optimal", "greedy", "round_robin", "round_robin_in_view", "random", "all_on")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the loop plans and fuses. A value out of range raises InputError, naming its field."""

    period: float = 1.0  # seconds in a step
    horizon: int = 3  # steps that each plan covers
    objective: Objective = field(default_factory=Default)
    policy: str = "optimal"  # one of POLICIES; all but all_on keep the budget
    solver: str = "native"  # what the optimal policy runs
    time_limit: float | None = None  # wall seconds for each solve; None is half a step, up to longest_solve
    longest_solve: float = 1.0
    gap: float | None = None  # a solve stops once proved this close; with no time_limit, None stops when it stalls
    threads: int = 1  # that the solver may use
    terminal_weight: bool = True  # charge each plan for the error that it leaves behind
    lag: float = 0.5  # seconds after the end of its step for which a reading is still fused
    gate: float | None = None  # drop readings this many sigmas from their prediction; 0 is off, and None on for robots
    silent_after: int = 3  # steps on without a reading before a sensor's slot goes to others; 0 is never
    default_on: bool = False  # what the gates do once the last plan runs out, and so what missed ticks cost
    seed: int = 0  # of the random policy

    def __post_init__(self) -> None:
        checked = {
            "period": values.positive(self.period, "period"),
            "horizon": values.integer(self.horizon, "horizon", 1, MAX_HORIZON),
            "time_limit": None if self.time_limit is None else values.number(self.time_limit, "time_limit", 0),
            "gap": None if self.gap is None else values.number(self.gap, "gap", 0),
            "threads": values.integer(self.threads, "threads", 1, MAX_THREADS),
            "terminal_weight": values.flag(self.terminal_weight, "terminal_weight"),
            "lag": values.number(self.lag, "lag", 0),
            "gate": None if self.gate is None else values.number(self.gate, "gate", 0),
            "silent_after": values.integer(self.silent_after, "silent_after", 0, MAX_WINDOW),
            "default_on": values.flag(self.default_on, "default_on"),
            "seed": values.integer(self.seed, "seed", 0, 2**64),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        for key, known in (("policy", POLICIES), ("solver", SOLVERS)):
            if (given := values.name(getattr(self, key), key)) not in known:
                raise InputError(f"{key} {given!r} is unknown; {values.suggestion(given, known)}")

    @property
    def solve_seconds(self) -> float:
        """The time limit in force."""
        return min(self.period / 2, self.longest_solve) if self.time_limit is None else self.time_limit

    @property
    def uses_solver(self) -> bool:
        """Whether the policy looks at the model at all."""
        return self.policy in ("optimal", "greedy")
