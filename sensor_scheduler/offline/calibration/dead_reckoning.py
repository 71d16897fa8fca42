"""The path that a robot's odometry alone gives. Places in the plane are complex numbers here."""

import numpy as np

from sensor_scheduler.arrays import Bools, Floats
from sensor_scheduler.problem.robots.geometry import arc
from sensor_scheduler.problem.robots.robot import Odometry

_LEAST_SILENCE = 2.0  # seconds
_SILENT_INTERVALS = 8  # of the usual time between twists


class DeadReckoning:
    """Each twist holds until the next, and the robot stands before the first."""

    def __init__(self, odometry: Odometry, twists: Floats) -> None:
        self._stamps, self._slip = twists[:, 0] - odometry.delay, odometry.slip
        speeds = twists[:, 1] * np.exp(np.minimum(-odometry.drag * np.abs(twists[:, 2]), 1))
        biases = np.outer(twists[:, 1:].any(1), odometry.bias)
        self._speeds, self._turns = (np.stack([speeds, twists[:, 2]], 1) * odometry.gains + biases).T
        x, y, yaw = arc(self._speeds[:-1], self._turns[:-1], np.diff(self._stamps), self._slip).T
        self._yaws = np.append(0, yaw.cumsum())
        self._headings = np.exp(1j * self._yaws)
        self._places = np.append(0, (self._headings[:-1] * (x + 1j * y)).cumsum())

    def is_silent(self, starts: Floats, ends: Floats) -> Bools:
        """Say which spans touch a time in which a moving robot's twists, which had come regularly, stopped."""
        gaps = np.append(np.diff(self._stamps), np.inf)
        longest = max(_LEAST_SILENCE, _SILENT_INTERVALS * np.median(gaps))
        last = np.maximum(np.searchsorted(self._stamps, [starts, ends], "right") - 1, 0)
        silent = (gaps > longest) & ((self._speeds != 0) | (self._turns != 0))
        silent[-1] &= ends[-1] - self._stamps[-1] > longest
        return np.asarray(silent[last].any(0))

    def at(self, times: Floats) -> tuple[np.ndarray, Floats]:
        """Return the places and the unwrapped yaws."""
        last = np.maximum(np.searchsorted(self._stamps, times, "right") - 1, 0)
        x, y, yaw = arc(self._speeds[last], self._turns[last], np.maximum(times - self._stamps[last], 0), self._slip).T
        return self._places[last] + self._headings[last] * (x + 1j * y), self._yaws[last] + yaw

    def travel(self, starts: Floats, ends: Floats) -> Floats:
        """Return the x, y and yaw from each start to its end, in the robot's frame at the start: k x 3."""
        (here, yaw), (there, last_yaw) = self.at(starts), self.at(ends)
        step = (there - here) * np.exp(-1j * yaw)
        return np.stack([step.real, step.imag, last_yaw - yaw], 1)
