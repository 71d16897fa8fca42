"""A robot that is lost, as a weighted sum of Gaussians, each narrow enough to be linearised.

One Gaussian cannot hold a ring round a beacon, or a heading that could be any. A wide one is therefore multiplied by
windows that sum to 1, which leaves the distribution as it was. Readings then weigh the pieces, until one is left.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from sensor_scheduler.arrays import Bools, Floats, Indices
from sensor_scheduler.online.filtering.kalman import Gaussian, Innovations
from sensor_scheduler.problem.robots.geometry import rotation, wrap

WIDE_YAW = 0.4**2  # the variance past which a heading is not linearised
_HEADINGS, _DIRECTIONS = 16, 24  # windows round a circle
_OVERLAP = 0.65  # a window's standard deviation, over the distance to the next
_OUTLIER = np.log(0.01)  # the least that a reading weighs a hypothesis by, beside its mean weight
_NEGLIGIBLE = np.log(1e-7)
_MOST = 512
_YAW = 2  # among a robot's states; x and y come first


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """k guesses at one robot's state."""

    log_weights: Floats  # k
    x: Floats  # k x n
    P: Floats  # k x n x n
    has_yaw: bool
    borrowed: float = 0.0  # the variance of another robot's place, which it was found from and cannot beat

    def moments(self) -> Gaussian:
        """Return the mean and the covariance of the sum."""
        x, P = self._merged(np.zeros(len(self.x), np.intp))[1:]
        P[0, [0, 1], [0, 1]] += self.borrowed
        return Gaussian(x[0], P[0])

    def is_settled(self) -> bool:
        """Say whether one Gaussian would now do as well."""
        whole, weights = replace(self, borrowed=0.0).moments().P, np.exp(self.log_weights - logsumexp(self.log_weights))
        if self.has_yaw and whole[_YAW, _YAW] > WIDE_YAW / 2:
            return False
        return bool(_log_volume(whole) - weights @ _log_volume(self.P) < 1.5)

    def with_narrow_headings(self) -> "Hypotheses":
        """Split each hypothesis whose heading is wide."""
        if not self.has_yaw or not (wide := self.P[:, _YAW, _YAW] > WIDE_YAW).any():
            return self
        spacing, pieces = 2 * np.pi / _HEADINGS, self[wide]._repeated(_HEADINGS)
        residual = np.resize(wrap(_round(_HEADINGS)), len(pieces.x))[:, None]
        V = np.full((len(pieces.x), 1, 1), (_OVERLAP * spacing) ** 2)
        return self[~wide].joined(pieces._windowed([_YAW], residual, V, np.log(spacing))).pruned()

    def around(self, centre: Floats, radii: Floats, width: float) -> "Hypotheses":
        """Split every hypothesis over rings round a place. Each ring is `width` of its radius wide."""
        spacing = 2 * np.pi / _DIRECTIONS
        axes = np.tile(rotation(_round(_DIRECTIONS))[:, :2, :2], (len(self.x) * len(radii), 1, 1))
        radius = np.resize(radii.repeat(_DIRECTIONS), len(axes))
        pieces, sides = self._repeated(_DIRECTIONS * len(radii)), radius[:, None] * (width, spacing)
        V = axes * (_OVERLAP * sides[:, None]) ** 2 @ axes.swapaxes(1, 2)
        residual = centre + radius[:, None] * axes[:, :, 0] - pieces.x[:, :2]
        return pieces._windowed([0, 1], residual, V, np.log(sides.prod(1)))

    def weighed(self, innovations: Innovations, gate: float, unsplit: "Hypotheses") -> "Hypotheses | None":
        """Fuse a reading, or return None if it fits none. In case it is an outlier, those that were split live on."""
        likelihood = innovations.log_likelihood
        if not (fits := (innovations.distance <= gate) & np.isfinite(likelihood + self.log_weights)).any():
            return None
        likelihood = np.where(fits, likelihood, -np.inf)
        least = logsumexp(self.log_weights + likelihood) + _OUTLIER
        x, P = innovations.fuse(Gaussian(self.x, self.P), fits)
        fused = replace(self, log_weights=self.log_weights + np.maximum(likelihood, least), x=x, P=P)
        return fused.joined(replace(unsplit, log_weights=unsplit.log_weights + least)).pruned()

    def pruned(self) -> "Hypotheses":
        """Keep the likeliest, in order, with weights that sum to 1."""
        order = np.argsort(-self.log_weights, kind="stable")[:_MOST]
        kept = self[order[self.log_weights[order] - self.log_weights[order[0]] > _NEGLIGIBLE]]
        return replace(kept, log_weights=kept.log_weights - logsumexp(kept.log_weights))

    def merged(self) -> "Hypotheses":
        """Join those that say much the same. Where all agree on the place, one for each heading is enough."""
        widths = position_variance(self.P)
        placed = max(position_variance(self.moments().P), widths.max()) < 4 * np.median(widths)
        if self.has_yaw and placed and len(self.x) > 2 * _HEADINGS:
            headings = np.rint(self.x[:, _YAW] * _HEADINGS / (2 * np.pi)) % _HEADINGS
            _, firsts, groups = np.unique(headings, return_index=True, return_inverse=True)
            leaders = firsts[groups]
        else:
            leaders = self._leaders()
        weights, x, P = self._merged(leaders)
        return replace(self, log_weights=np.log(weights), x=x, P=P).pruned()

    def joined(self, other: "Hypotheses") -> "Hypotheses":
        """Return the hypotheses of both."""
        weights, x, P = (np.concatenate([vars(self)[key], vars(other)[key]]) for key in ("log_weights", "x", "P"))
        return replace(self, log_weights=weights, x=x, P=P)

    def __getitem__(self, chosen: Bools | Indices) -> "Hypotheses":
        return replace(self, log_weights=self.log_weights[chosen], x=self.x[chosen], P=self.P[chosen])

    def _leaders(self) -> Indices:
        """Return for each the likeliest one that lies within a standard deviation of it, and is about as wide."""
        offsets, n = self._offsets(self.x[:1]), self.x.shape[1]
        precision = np.linalg.inv(_definite(self.P))
        pulls = (precision @ offsets[:, :, None])[:, :, 0]
        squares = (offsets[:, :, None] * offsets[:, None]).reshape(-1, n * n)
        distance = precision.reshape(-1, n * n) @ squares.T - 2 * pulls @ offsets.T + (pulls * offsets).sum(1)[:, None]
        volume = _log_volume(self.P)
        near = (np.maximum(distance, distance.T) < 1) & (np.abs(volume - volume[:, None]) < 2)
        leaders = np.arange(len(near))
        for i in np.flatnonzero(np.triu(near, 1).any(1)).tolist():
            if leaders[i] == i:
                leaders[near[i] & (leaders > i)] = i
        return leaders

    def _repeated(self, times: int) -> "Hypotheses":
        return self[np.arange(len(self.x)).repeat(times)]

    def _windowed(self, states: list[int], residual: Floats, V: Floats, log_area: Floats) -> "Hypotheses":
        """Multiply each by a Gaussian window on some states, which is to fuse a reading of them at its centre."""
        C = np.zeros((len(self.x), 1, 1)) + np.eye(self.x.shape[1])[states]
        innovations = Innovations.of(self.P, C, V, residual)
        x, P = innovations.fuse(Gaussian(self.x, self.P))
        return replace(self, log_weights=self.log_weights + innovations.log_likelihood + log_area, x=x, P=P)

    def _offsets(self, origins: Floats) -> Floats:
        offsets = self.x - origins
        if self.has_yaw:
            offsets[:, _YAW] = wrap(offsets[:, _YAW])
        return offsets

    def _merged(self, leaders: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the weight, mean and covariance of each leader's followers."""
        heads, groups = np.unique(leaders, return_inverse=True)
        shares = (groups == np.arange(len(heads))[:, None]) * np.exp(self.log_weights - self.log_weights.max())
        weights = shares.sum(1)
        shares /= weights[:, None]
        x = self.x[heads] + shares @ self._offsets(self.x[leaders])
        offsets = self._offsets(x[groups])
        if self.has_yaw:
            x[:, _YAW] = wrap(x[:, _YAW])
        return weights, x, np.tensordot(shares, self.P + offsets[:, :, None] * offsets[:, None], 1)


def position_variance(P: Floats) -> Floats:
    """Return the summed variance of x and y, which come first in ... x n x n."""
    variance: Floats = P[..., 0, 0] + P[..., 1, 1]
    return variance


def _round(count: int) -> Floats:
    return np.linspace(0.0, 2 * np.pi, count, endpoint=False, dtype=np.float64)


def _definite(P: Floats) -> Floats:
    return P * (1 + 1e-9 * np.eye(P.shape[-1])) + 1e-12 * np.eye(P.shape[-1])


def _log_volume(P: Floats) -> Floats:
    volume: Floats = np.linalg.slogdet(_definite(P))[1]
    return volume
