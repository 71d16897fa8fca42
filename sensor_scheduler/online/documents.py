"""The model, budget and settings that the next step will use. Checking each is apart from taking it."""

from sensor_scheduler.errors import InputError
from sensor_scheduler.limits import MAX_HISTORY_ENTRIES
from sensor_scheduler.online.settings import Settings
from sensor_scheduler.problem.budget import Budget, Energy, Linear
from sensor_scheduler.problem.robots.robot import Mount
from sensor_scheduler.problem.robots.team import Team
from sensor_scheduler.problem.system import System


class Documents:
    """The latest of each that was accepted. One that is refused raises InputError, and changes nothing.

    Models and budgets arrive in any order, so a rule or objective that does not fit the model is not refused with it:
    the rule lies dormant, `total` stands in for the objective, and diagnostics say so.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.budget: Budget | None = None
        self._given: System | None = None
        self._mounted: System | None = None  # worked out when asked for, since a fleet's mounts come one by one
        self._mounts: dict[str, Mount] = {}

    @property
    def model(self) -> System | None:
        """The model, with the mounts that have been looked up for it."""
        if self._mounted is None:
            self._mounted = self._given.with_mounts(self._mounts) if isinstance(self._given, Team) else self._given
        return self._mounted

    @property
    def ready(self) -> bool:
        """Whether there are a model and a budget, so that a step can begin."""
        return self._given is not None and self.budget is not None

    def set_model(self, model: System) -> None:
        """Take a model."""
        _check_memory(self.budget or (), model)
        self._given, self._mounted = model, None

    def set_mount(self, device: str, mount: Mount) -> None:
        """Take the place of a sensor whose document gives only its `frame`."""
        if self._mounts.get(device) != mount:
            self._mounts[device], self._mounted = mount, None

    def check_budget(self, budget: Budget) -> None:
        """Refuse a budget that cannot hold over a mission."""
        for rule in budget:
            if isinstance(rule, Energy) and rule.window is None:
                raise InputError(
                    f"{rule.where} needs a `window` with `energy` in a running loop,"
                    " so that tuning the horizon never changes the power allowed"
                )
        if self.model:
            _check_memory(budget, self.model)

    def set_budget(self, budget: Budget) -> None:
        """Take a budget."""
        self.check_budget(budget)
        self.budget = tuple(budget)

    def check_settings(self, settings: Settings) -> None:
        """Refuse an objective or a horizon that does not fit the model and the budget."""
        old, model = self.settings, self.model
        if model is None or (settings.objective, settings.horizon) == (old.objective, old.horizon):
            return
        settings.objective.check(model, settings.horizon)
        for rule in self.budget or ():
            if isinstance(rule, Linear) and len(rule.H[0]) == model.m * old.horizon != model.m * settings.horizon:
                raise InputError(f"{rule.where}.H is written for a horizon of {old.horizon}; change the budget first")

    def configure(self, settings: Settings) -> None:
        """Take new settings."""
        self.check_settings(settings)
        if settings != self.settings:
            self.settings = settings


def _check_memory(budget: Budget, model: System) -> None:
    for rule in budget:
        if isinstance(rule, Energy) and (rule.window or 0) * model.m > MAX_HISTORY_ENTRIES:
            raise InputError(
                f"{rule.where}.window times {model.m} sensors is over the limit of {MAX_HISTORY_ENTRIES:,};"
                " a `battery` rule paces a long mission without a history"
            )
