"""The budget over a mission: what the masks already published leave for the next ones."""

import copy
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.limits import MAX_MAGNITUDE, MAX_SENSOR_ROWS
from sensor_scheduler.online.spending.pacing import Accounts, Balance
from sensor_scheduler.online.spending.published_masks import PublishedMasks
from sensor_scheduler.online.spending.rule_tables import NEVER, Cap, RuleTables, sparse_rows
from sensor_scheduler.problem.budget import Budget, Select
from sensor_scheduler.problem.sensor import SensorSet

_RECENT_STEPS = 128
_MAX_IDLE_ACCOUNTS = 4 * MAX_SENSOR_ROWS  # kept for sensors that have left


@dataclass(frozen=True, eq=False)
class BudgetState:
    """Where the budget stands before one step. It never changes, so the planner's thread may read it."""

    tables: RuleTables
    step: int
    room: Floats  # lookahead x groups: what a group may use in its window that ends at each step, from now on
    room_for: Callable[[int], Floats]  # the same for any number of steps
    pace: Floats  # what each group may use in a step, in the long run
    capacity: Floats  # the most that a paced group keeps from one step to the next
    steps_left: int  # that the batteries must still last; NEVER without any, or past that
    reach: Floats  # the most that each group's room can ever become
    on_for: Indices
    off_for: Indices
    hold: int  # the steps until `select` chooses anew; 0 is now
    queue: Indices  # the sensors, longest unused first
    recent: tuple[int, Floats]  # a number of steps just past, and what each sensor spent in them

    @cached_property
    def affordable(self) -> Bools:
        """Whether each sensor could ever be paid for."""
        cost = self.tables.cost
        too_dear = cost.indices[cost.data > self.reach.repeat(np.diff(cost.indptr))]
        return np.bincount(too_dear, minlength=cost.shape[1]) == 0

    @cached_property
    def saving_steps(self) -> float:
        """The most steps for which any group must save up to pay for its dearest run."""
        saves = (self.tables.window > 1) & (self.pace > 0)
        return float((np.minimum(self.tables.dearest, self.reach)[saves] / self.pace[saves]).max(initial=0))


class Doubt(NamedTuple):
    """Steps whose masks were lost in a crash. The last u of them cost a window at most lump + rate * u."""

    key: str
    end: int  # the first step after them
    steps: int
    rate: float
    lump: float


@dataclass(frozen=True, eq=False)
class SavedLedger:
    """All that a ledger needs to carry on in another process."""

    step: int
    names: tuple[str, ...]
    totals: Floats
    energy: Floats
    off_for: Indices
    balances: dict[str, Balance]
    unpaced: tuple[str, ...]  # the keys of windows that have no account
    doubts: tuple[Doubt, ...]
    selected_at: int


class Ledger:
    """Charges each mask, and says what is left. Call `adopt` first."""

    tables: RuleTables
    accounts: Accounts

    def __init__(self) -> None:
        self.step = 0  # the next to be charged
        self._published = PublishedMasks()
        self._idle: dict[str, Balance] = {}  # accounts that wait for their sensor, or after a restart for their rule
        self._doubts: tuple[Doubt, ...] = ()
        self._selected_at = 0
        self._budget_state: BudgetState | None = None
        self._adopted = False

    @classmethod
    def resume(cls, saved: SavedLedger, steps: int, default_on: bool) -> "Ledger":
        """Carry on after steps in which any legal mask may have been published, or else the gates' default."""
        ledger = cls()
        ledger.step, ledger._selected_at = saved.step + steps, saved.selected_at
        doubts = [Doubt(key, ledger.step, steps, 0.0, MAX_MAGNITUDE) for key in saved.unpaced]
        for key, balance in saved.balances.items():
            ledger._idle[key], allowed = balance.after_unknown(saved.step, steps, default_on)
            if allowed and not balance.until:
                doubts.append(Doubt(key, ledger.step, steps, balance.pace, min(allowed, balance.capacity)))
        ledger._doubts = (*saved.doubts, *doubts)
        ledger._published = PublishedMasks.resume(saved.names, saved.totals, saved.off_for)
        ledger._published.add(np.full(len(saved.energy), default_on), saved.energy, steps)
        return ledger

    def adopt(self, budget: Budget, model: SensorSet, horizon: int) -> bool:
        """Hold the next masks to a budget, and say whether anything changed."""
        if self._adopted and self.tables.describes(budget, model, horizon):
            return False
        tables = RuleTables(budget, model, horizon)
        if self._adopted:
            # A rule that goes takes its accounts with it. One that stays keeps those of the sensors that leave.
            staying, balances = set(budget), self.accounts.balances(self.step)
            owners = zip(self.accounts.keys, self.accounts.rules, strict=True)
            self._idle |= {key: balances[key]._replace(full=0.0) for key, rule in owners if rule in staying}
            if horizon != self.tables.horizon or _selections(tables) != _selections(self.tables):
                self._selected_at = self.step
        self.tables, self.accounts = tables, Accounts(tables, self.step, self._idle)
        for key in [*self.accounts.keys, *list(self._idle)[:-_MAX_IDLE_ACCOUNTS]]:
            self._idle.pop(key, None)

        windows = [cap for cap in tables.caps if cap.counts_energy and 1 < cap.window < NEVER]
        self._published.keep = max([self._published.keep, *(cap.window for cap in windows)])
        self._published.rename(model.names)
        self._windows = [
            self._window_table([cap for cap in windows if cap.window == length])
            for length in {cap.window for cap in windows}
        ]
        self._window_keys = {
            key: group for cap in windows for group, key in enumerate(tables.accounts(cap), cap.groups.start)
        }
        self._paced_cost = tables.cost[self.accounts.groups]
        # Room for rounding, so that three times 0.1 fits in 0.3 however the sums were taken.
        self._rounding = tables.per_group(lambda cap: cap.counts_energy * (1e-10 * cap.cost.max(1)))
        self._adopted, self._budget_state = True, None
        return True

    def budget_state(self) -> BudgetState:
        """Return where the budget stands before the next step: the same object until that changes."""
        if self._budget_state is None:
            tables, published, accounts, room_for = self.tables, self._published, self.accounts, self._room_for()
            reach, pace, capacity = (
                tables.limit.copy(),
                tables.limit / tables.window,
                np.full(len(tables.limit), np.inf),
            )
            if accounts.keys:
                reach[accounts.groups] = accounts.remaining
                pace[accounts.groups], capacity[accounts.groups] = (
                    accounts.rate(self.step),
                    accounts.capacity(self.step),
                )
            recent = published.totals[-_RECENT_STEPS - 1 :]
            self._budget_state = BudgetState(
                tables=tables,
                step=self.step,
                room=room_for(tables.lookahead),
                room_for=room_for,
                pace=pace,
                capacity=capacity + self._rounding,
                steps_left=accounts.steps_left(self.step),
                reach=reach + self._rounding,
                on_for=published.on_for,
                off_for=published.off_for,
                hold=(self._selected_at - self.step) % tables.horizon if tables.selected.any() else 0,
                queue=published.queue,
                recent=(len(recent) - 1, recent[-1] - recent[0]),
            )
        return self._budget_state

    def charge(self, mask: Bools, steps: int = 1) -> None:
        """Record that a mask was in force for the next so many steps."""
        self._published.add(mask, self.tables.energy, steps)
        if self.accounts.keys:
            self.accounts.pay(steps * (self._paced_cost @ mask), self.step, steps)
        self.step += steps
        self._doubts = tuple(doubt for doubt in self._doubts if self.step - doubt.end < self._published.keep)
        self._budget_state = None

    def correct(self, name: str, activations: int, steps: int) -> None:
        """Record that in the last so many steps a sensor was on more often than was charged, or less if negative.

        Windows take extra activations as the newest that they could be, and are never refunded.
        """
        if not self._adopted or name not in self.tables.names:
            return
        j = self.tables.names.index(name)
        self._published.add_unseen(j, self.tables.energy[j], min(activations, steps))
        self.accounts.correct(activations * (self._paced_cost @ (np.arange(len(self.tables.names)) == j)), self.step)
        self._budget_state = None

    def report_battery(self, topic: str, fraction: float) -> None:
        """Set what remains in the batteries that follow a topic."""
        if self.accounts.report(topic, fraction, self.step):
            self._budget_state = None

    def energy_left(self) -> dict[str, float]:
        """Return what remains in each battery, by a label for people."""
        accounts = self.accounts
        batteries = np.flatnonzero(accounts.is_battery).tolist()
        uses = Counter(accounts.labels[i] for i in batteries)
        remaining = accounts.remaining.clip(0).tolist()
        return {
            accounts.labels[i] + f" ({accounts.rules[i].where})" * (uses[accounts.labels[i]] > 1): remaining[i]
            for i in batteries
        }

    def empty_batteries(self) -> list[str]:
        """Return the labels of the batteries that cannot pay for their cheapest sensor."""
        cheapest = self.tables.cheapest[self.accounts.groups]
        return [self.accounts.labels[i] for i in np.flatnonzero(self.accounts.remaining < cheapest * (1 - 1e-10))]

    def save(self) -> SavedLedger:
        """Return the ledger's state, without copying the published masks."""
        published, balances = self._published, self._idle | self.accounts.balances(self.step)
        return SavedLedger(
            step=self.step,
            names=published.names,
            totals=published.totals,
            energy=self.tables.energy,
            off_for=published.off_for,
            balances=balances,
            unpaced=tuple(key for key in self._window_keys if key not in balances),
            doubts=self._doubts,
            selected_at=self._selected_at,
        )

    def _room_for(self) -> Callable[[int], Floats]:
        """Return a function, safe on any thread, for the room from this step on: steps x groups."""
        tables, now, windows, rounding = self.tables, self.step, self._windows, self._rounding
        totals, accounts = self._published.totals, copy.copy(self.accounts)  # neither is ever written to in place
        doubts = [(self._window_keys[doubt.key], doubt) for doubt in self._doubts if doubt.key in self._window_keys]

        def room_for(steps: int) -> Floats:
            ahead, room = np.arange(steps), np.tile(tables.limit, (steps, 1))
            for length, groups, members in windows:
                back = (length - 1 - ahead[: length - 1]).clip(max=len(totals) - 1)
                room[: len(back), groups] -= (members @ (totals[-1] - totals[-1 - back]).T).T
            for group, doubt in doubts:
                inside = (tables.window[group] - 1 - ahead - (now - doubt.end)).clip(0, doubt.steps)
                room[:, group] -= (inside > 0) * (doubt.lump + doubt.rate * inside)
            if accounts.keys:
                room[:, accounts.groups] = accounts.available(now, ahead.astype(float) + 1)
            rounded: Floats = (room + rounding).clip(0)
            return rounded

        return room_for

    def _window_table(self, caps: list[Cap]) -> tuple[int, Indices, csr_array]:
        """Return which sensors, present or gone, count in each group of some windows of one length."""
        names = self._published.names
        members = [cap.sensors if cap.rule.each else cap.rule.groups(names)[0][None] for cap in caps]
        groups = np.concatenate([np.arange(cap.groups.start, cap.groups.stop) for cap in caps])
        return caps[0].window, groups, sparse_rows([(block, np.ones(block.shape)) for block in members], len(names))


def _selections(tables: RuleTables) -> set[Select]:
    return {rule for rule in tables.rules if isinstance(rule, Select)}
