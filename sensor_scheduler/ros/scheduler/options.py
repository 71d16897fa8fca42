"""The scheduler's parameters, and the loop's settings that follow from them."""

from dataclasses import replace
from typing import Any

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HORIZON, MAX_THREADS, MAX_WINDOW
from sensor_scheduler.online.settings import POLICIES, Settings
from sensor_scheduler.problem.scenario import DEFAULT_HORIZON
from sensor_scheduler.problem.system import System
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
    Option("budget", "", "A budget document. Empty: keep the budget in force.", document=True),
    Option("objective", "", "An objective. Empty: the scenario's, or the model's default.", document=True),
    Option("policy", _LOOP.policy, "How sensors are chosen. All but `all_on` keep the budget.", choices=POLICIES),
    Option("solver", _LOOP.solver, "What the `optimal` policy runs.", choices=tuple(SOLVERS)),
    Option(
        "time_limit", 0.0, "Wall seconds for each solve. 0: half of what is left of the step, and at most 1.", (0, _DAY)
    ),
    Option("gap", -1.0, "A solve stops once proved this close to optimal. -1: or once it stalls.", (-1, 1)),
    Option("threads", _LOOP.threads, "Threads that the solver may use.", (1, MAX_THREADS)),
    Option("terminal_weight", _LOOP.terminal_weight, "Charge each plan for the error that it leaves behind."),
    Option("lag", _LOOP.lag, "Seconds after the end of its step for which a reading is still fused.", (0, _DAY)),
    Option("innovation_gate", -1.0, "Drop readings this many sigmas off. 0: none. -1: 4, for robots only.", (-1, 1000)),
    Option(
        "silent_after",
        _LOOP.silent_after,
        "Steps on without a reading before a sensor's slot goes to others. 0: never.",
        (0, MAX_WINDOW),
    ),
    Option("gates_default_on", _LOOP.default_on, "The gates' `default_on`, by which missed steps are charged."),
    Option("frame_id", "map", "The fixed frame of the published poses, markers and transforms."),
    Option("publish_tf", False, "Broadcast each robot's correction from `frame_id` to its odometry frame."),
    Option("odom_frame", "", "Empty: as each robot's odometry says, or `{robot}/odom`."),
    Option("base_frame", "", "Empty: as each robot's odometry says, or `{robot}/base_link`."),
    Option("bodies", "", "Which states make each pose. Empty: those named `<body>/x` and so on.", document=True),
)

_SAME_NAME = ("horizon", "policy", "solver", "threads", "terminal_weight", "lag", "silent_after")


def live_options(horizon: int) -> tuple[Option, ...]:
    """Return the parameters that can change while running, with a scenario's horizon as that one's default."""
    return tuple(replace(option, default=horizon) if option.name == "horizon" else option for option in LIVE)


def with_parameters(settings: Settings, given: dict[str, Any], model: System | None) -> Settings:
    """Return the settings under some parameter values and a model."""
    return replace(
        settings,
        period=_period(given["rate"], model),
        time_limit=given["time_limit"] or None,
        gap=given["gap"] if given["gap"] >= 0 else None,
        gate=given["innovation_gate"] if given["innovation_gate"] >= 0 else None,
        default_on=given["gates_default_on"],
        **{name: given[name] for name in _SAME_NAME},
    )


def rate_warning(rate: float, model: System | None) -> str | None:
    """Say what is doubtful about the length of a step, if anything."""
    if model is None:
        return None
    if model.dt is None:
        return None if rate else "neither `rate` nor the model's `dt` is set, so a step takes one second"
    if rate and abs(rate * model.dt - 1) > 1e-3:
        return f"`rate` is {rate:g}, but the model's dt of {model.dt:g} s describes {1 / model.dt:g} steps a second"
    return None


def _period(rate: float, model: System | None) -> float:
    if rate:
        return 1 / rate
    if model is None or model.dt is None:
        return 1.0
    if model.dt < 1 / MAX_RATE:
        raise InputError(f"model.dt is {model.dt:g} s, over the limit of {MAX_RATE:g} steps a second; or set `rate`")
    return model.dt
