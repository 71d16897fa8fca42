"""What the coming slots can be expected to bring, given views, lost readings and silent sensors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.planning.job import Job
from sensor_scheduler.problem.blocks import BlockModel, Stack


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast, and the chance that each of its slots brings a reading."""

    forecast: BlockModel
    arrival: Floats  # steps x sensors
    warm_up: Indices

    @classmethod
    def of(cls, job: Job, steps: int, forecast_steps: int | None = None) -> "Outlook":
        """Look some steps ahead. Past `forecast_steps`, the model may stay as it then is.

        A probe or a demand may switch a silent sensor on, but nothing is expected of it.
        """
        warm_up = np.zeros(job.model.m, np.intp) if job.warm_up is None else job.warm_up.astype(np.intp)
        return cls(job.forecast(forecast_steps or steps), arrival_of(job, steps) * ~job.silent, warm_up)

    @cached_property
    def model(self) -> BlockModel:
        """The forecast with each reading at its average worth: one of chance p has the noise V/p + (1/p - 1) C P C'."""
        return self._with(self.arrival)

    @cached_property
    def sure(self) -> BlockModel:
        """The forecast if every reading that can come does."""
        return self._with(np.ceil(self.arrival))

    @property
    def is_steady(self) -> bool:
        """Whether every step is like the first."""
        return self.forecast_is_steady and bool((self.arrival == self.arrival[0]).all())

    @cached_property
    def forecast_is_steady(self) -> bool:
        """Whether the model's matrices are the same at every step."""
        series = (each for stack in self.forecast.stacks for each in (stack.A, stack.W, stack.C, stack.V))
        return all(each.shape[1] == 1 or (each[:, : len(self.arrival)] == each[:, :1]).all() for each in series)

    @cached_property
    def useful(self) -> Bools:
        """Steps x sensors: whether a slot can tell the filter anything."""
        return self.in_view & (self.arrival > 0)

    @cached_property
    def in_view(self) -> Bools:
        """Steps x sensors: whether a reading could, if one came."""
        in_view, steps = np.ones(self.arrival.shape, bool), np.arange(len(self.arrival))
        for stack in self.forecast.stacks:
            seen = stack.C[:, : len(steps)].any(3)
            if not seen.all():
                # A row that sees no state still tells of another sensor's noise, if the two are correlated.
                seen = seen | (stack.V.any(1) & (stack.owner[:, None] != stack.owner)).any(2)[:, None]
                starts = np.searchsorted(stack.owner, np.arange(stack.sensors.shape[1]))
                seen = np.logical_or.reduceat(seen, starts, axis=2)
                in_view[:, stack.sensors] = seen[:, steps.clip(0, seen.shape[1] - 1)].swapaxes(0, 1)
        return in_view

    def _with(self, arrival: Floats) -> BlockModel:
        if (arrival == 1).all():
            return self.forecast
        arrival = arrival[:1] if (arrival == arrival[0]).all() else arrival
        return replace(self.forecast, stacks=tuple(_weakened(stack, arrival) for stack in self.forecast.stacks))


def arrival_of(job: Job, steps: int) -> Floats:
    """Return the job's chances for some steps. Past those that it gives, each sensor has its best."""
    if job.arrival is None:
        return np.ones((steps, job.model.m))
    return np.vstack([job.arrival[:steps], np.tile(job.arrival.max(0), (max(0, steps - len(job.arrival)), 1))])


def wasted_slots(useful: Bools, run: Indices) -> Bools:
    """Return the slots that no run of min_on steps needs in order to hold a useful one, steps x sensors."""
    if useful.all() or run.max() == 1:
        return ~useful
    steps, sensors = np.arange(len(useful))[:, None], np.arange(len(run))
    before = np.vstack([np.zeros(len(run), np.intp), useful.cumsum(0)])
    wasted: Bools = before[(steps + run).clip(0, len(useful)), sensors] == before[(steps - run + 1).clip(0), sensors]
    return wasted


def _weakened(stack: Stack, arrival: Floats) -> Stack:
    chance = arrival[:, stack.sensors[:, stack.owner]].swapaxes(0, 1)[..., None]  # blocks x steps x rows x 1
    if (chance == 1).all():
        return stack
    steps = np.arange(max(len(arrival), stack.C.shape[1], stack.V.shape[1]))
    C, V, chance = (series[:, steps.clip(0, series.shape[1] - 1)] for series in (stack.C, stack.V, chance))
    odds = (stack.owner[:, None] == stack.owner) * (1 / np.where(chance > 0, chance, 1) - 1)
    if odds.any():
        V = V + odds * (V + C @ stack.P0[:, None] @ C.swapaxes(2, 3))
    return stack._replace(C=C * (chance > 0), V=V)
