"""The scheduler's parameters, and the loop's settings that follow from them."""

from dataclasses import replace
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON, MAX_THREADS, MAX_WINDOW
from sensor_scheduler.online.settings import POLICIES, Settings
from sensor_scheduler.problem.model import Model
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON
from sensor_scheduler.ros.parameters import Option
from sensor_scheduler.solvers.dispatch import SOLVERS

MAX_RATE = 1000.0
_DAY = 86_400.0
_LOOP = Settings()

START_UP = (
    Option("scenario_file", "", "The scenario to start from. Empty: wait for documents.", read_only=True),
    Option("document_topics", True, "Take models and budgets from `system_model` and `budget`.", read_only=True),
    Option("state_file", "", "Where to keep the estimate and the ledger across restarts.", read_only=True),
    Option("log_file", "", "Where to append each step's record, as JSON Lines.", read_only=True),
)

LIVE = (
    Option("rate", 0.0, "Steps a second. 0: 1 / `dt` of the model, or 1 where it has none.", (0, MAX_RATE)),
    Option("horizon", DEFAULT_HORIZON, "Steps that each plan covers. Unless set, the scenario's.", (1, MAX_HORIZON)),
    Option("budget", "", "A budget document. Empty: keep the budget in force."),
    Option("objective", "", "An objective. Empty: the scenario's, or `total`."),
    Option("policy", _LOOP.policy, "How sensors are chosen. All but `all_on` keep the budget.", choices=POLICIES),
    Option("solver", _LOOP.solver, "What the `optimal` policy runs.", choices=tuple(SOLVERS)),
    Option(
        "time_limit", 0.0, "Wall seconds for each solve. 0: half of what is left of the step, and at most 1.", (0, _DAY)
    ),
    Option("gap", _LOOP.gap, "A solve stops once it is proved this close to optimal.", (0, 1)),
    Option("threads", _LOOP.threads, "Threads that the solver may use.", (1, MAX_THREADS)),
    Option("terminal_weight", _LOOP.terminal_weight, "Charge each plan for the error that it leaves behind."),
    Option("lag", _LOOP.lag, "Seconds after the end of its step for which a reading is still fused.", (0, _DAY)),
    Option("innovation_gate", _LOOP.gate, "Drop readings this many sigmas from their prediction. 0: none.", (0, 1000)),
    Option(
        "silent_after",
        _LOOP.silent_after,
        "Steps on without a reading before a sensor's slot goes to others. 0: never.",
        (0, MAX_WINDOW),
    ),
    Option("gates_default_on", _LOOP.default_on, "The gates' `default_on`, by which missed steps are charged."),
    Option("frame_id", "map", "The frame of the published poses and markers."),
    Option("bodies", "", "Which states make each published pose. Empty: those named `<body>/x`, `<body>/y` and so on."),
)

_SAME_NAME = ("horizon", "policy", "solver", "gap", "threads", "terminal_weight", "lag", "silent_after")


def live_options(horizon: int) -> tuple[Option, ...]:
    """Return the parameters that can change while running, with a scenario's horizon as that one's default."""
    return tuple(replace(option, default=horizon) if option.name == "horizon" else option for option in LIVE)


def with_parameters(settings: Settings, given: dict[str, Any], model: Model | None) -> Settings:
    """Return the settings under some parameter values and a model."""
    return replace(
        settings,
        period=_period(given["rate"], model),
        time_limit=given["time_limit"] or None,
        gate=given["innovation_gate"],
        default_on=given["gates_default_on"],
        **{name: given[name] for name in _SAME_NAME},
    )


def rate_warning(rate: float, model: Model | None) -> str | None:
    """Say what is doubtful about the length of a step, if anything."""
    if model is None:
        return None
    if model.dt is None:
        return None if rate else "neither `rate` nor the model's `dt` is set, so a step takes one second"
    if rate and abs(rate * model.dt - 1) > 1e-3:
        return f"`rate` is {rate:g}, but the model's dt of {model.dt:g} s describes {1 / model.dt:g} steps a second"
    return None


def _period(rate: float, model: Model | None) -> float:
    if rate:
        return 1 / rate
    if model is None or model.dt is None:
        return 1.0
    if model.dt < 1 / MAX_RATE:
        raise InputError(f"model.dt is {model.dt:g} s, over the limit of {MAX_RATE:g} steps a second; or set `rate`")
    return model.dt
