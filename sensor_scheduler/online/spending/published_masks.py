"""The masks already published, by sensor name."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats, Indices

MIN_STEPS_KEPT = 1024  # so that a new rule can count masks from before it arrived


class PublishedMasks:
    """What each sensor spent in each recent step, and for how long it has been on or off.

    The model's sensors come first. Those that have left follow for as long as their spending is remembered.
    """

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        self.keep = MIN_STEPS_KEPT
        self.on_for: Indices = np.zeros(0, np.intp)
        self.off_for: Indices = np.zeros(0, np.intp)
        self.queue: Indices = np.zeros(0, np.intp)  # the sensors, longest unused first
        self._totals, self._rows = np.zeros((1, 0)), 1

    @classmethod
    def resume(cls, names: tuple[str, ...], totals: Floats, off_for: Indices) -> "PublishedMasks":
        """Rebuild what was saved. A run that was under way is over."""
        published = cls()
        published.names, published.keep = names, max(MIN_STEPS_KEPT, len(totals) - 1)
        published.on_for, published.off_for = np.zeros_like(off_for), off_for
        published.queue = np.argsort(-off_for, kind="stable")
        published._totals, published._rows = totals, len(totals)
        return published

    @property
    def totals(self) -> Floats:
        """The running sum of each sensor's spending, oldest step first. Its rows are never written to again."""
        return self._totals[max(0, self._rows - 1 - self.keep) : self._rows]

    def rename(self, names: tuple[str, ...]) -> None:
        """Put a new model's sensors first."""
        present, totals = set(names), self.totals
        remembered = (totals[-1] > totals[0]).tolist()
        order = names + tuple(n for n, spent in zip(self.names, remembered, strict=True) if spent and n not in present)
        if order == self.names and len(self.queue) == len(names):
            return
        places = {name: j for j, name in enumerate(self.names)}
        sources = np.array([places.get(name, -1) for name in order])
        self._totals = np.hstack([totals, np.zeros((len(totals), 1))])[:, sources]
        self._rows = len(totals)
        # A sensor that comes back keeps its spending, but is not overdue for the time that it was away.
        sources = np.where(sources < len(self.queue), sources, -1)[: len(names)]
        self.on_for, self.off_for = np.append(self.on_for, 0)[sources], np.append(self.off_for, 0)[sources]
        self.queue = np.append(np.argsort(self.queue), -1)[sources].argsort(kind="stable")
        self.names = order

    def add(self, mask: Bools, energy: Floats, steps: int = 1) -> None:
        """Record one mask for some steps in a row."""
        if not steps:
            return
        self.on_for = np.where(mask, self.on_for + steps, 0)
        self.off_for = np.where(mask, 0, self.off_for + steps)
        self.queue = self.queue[mask[self.queue].argsort(kind="stable")]
        steps = min(steps, self.keep)
        if self._rows + steps > len(self._totals):
            kept = self.totals
            self._totals = np.empty((2 * (len(kept) + steps), len(self.names)))
            np.subtract(kept, kept[0], out=self._totals[: len(kept)])
            self._rows = len(kept)
        new = self._totals[self._rows : self._rows + steps]
        new[:] = self._totals[self._rows - 1]
        new[:, : len(mask)] += np.arange(1, steps + 1)[:, None] * (mask * energy)
        self._rows += steps

    def add_unseen(self, j: int, energy: float, activations: int) -> None:
        """Put activations of sensor j that no mask had into the newest steps in which it was off."""
        if activations > 0:
            self._totals = self.totals.copy()  # a snapshot may hold the old rows
            self._rows = len(self._totals)
            extra = np.zeros(self._rows)
            extra[1 + np.flatnonzero(np.diff(self._totals[:, j]) == 0)[-activations:]] = energy
            self._totals[:, j] += extra.cumsum()
