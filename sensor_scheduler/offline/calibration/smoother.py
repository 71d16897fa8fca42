"""Find the tracks and the parameters together, by robust Gauss-Newton over the whole recording.

Each residual involves one knot or two neighbours, so the states' normal matrix is banded. Eliminating them leaves a
small system in the parameters, whose matrix says how well each can be told when the tracks are free to make up for it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from sensor_scheduler.arrays import Floats, Indices
from sensor_scheduler.offline.calibration.parameters import Parameter, nudged, values_of, with_values
from sensor_scheduler.offline.calibration.tracks import Residuals, Tracks
from sensor_scheduler.problem.robots.geometry import wrap
from sensor_scheduler.problem.robots.robot import Device, Robot

PRIOR = 5.0  # in spreads. It only keeps what the data cannot tell from wandering.

_READING_TAIL, _MOTION_TAIL = 3.0, 6.0  # the standard deviations at which a residual counts half
_LEAST_DRIFT = 1e-8  # a variance, for the directions in which a motion model allows none
_DAMPING = 1e-5  # for the states that nothing pins down
_LONGEST_TURN = 0.5  # radians in one iteration
_PARTS = 16  # of the recording, whose disagreement shows how far errors correlate


class Smoothed(NamedTuple):
    """The parameters are in units of their spreads."""

    tracks: Tracks
    information: Floats  # parameters x parameters, with the prior, if errors were independent
    redundancy: Floats  # for each parameter, at least 1: how many times its variance is really larger


class _Rows(NamedTuple):
    """Whitened residuals, and their predictions' Jacobian by some parameters, k x m x those."""

    residuals: Residuals
    G: Floats
    parameters: list[int]


def smooth(tracks: Tracks, free: Sequence[Parameter], given: Floats, iterations: int) -> Smoothed:
    """Improve the tracks and the free parameters, for which the user has `given` some values."""
    spreads = np.array([one.spread for one in free])
    for _ in range(iterations):
        values = np.array(values_of(tracks.team, free))
        A, G, r, knots = _stacked(list(_rows(tracks, free)), tracks, len(free))
        U = cholesky_banded(_bands(A.T @ A, 2 * tracks.team.n), check_finite=False)
        # With A'A = U'U, these are the parts of G and r that the states can explain.
        explained = dtbtrs(U, np.column_stack([(A.T @ G).toarray(), A.T @ r]), trans="T")[0]
        B, b = explained[:, :-1], explained[:, -1]
        information = (G.T @ G).toarray() - B.T @ B + np.eye(len(free)) / PRIOR**2
        step = np.linalg.solve(information, G.T @ r - B.T @ b - (values - given) / spreads / PRIOR**2)
        move = cho_solve_banded((U, False), A.T @ (r - G @ step), check_finite=False).reshape(tracks.x.shape)
        turn = np.abs(move[:, tracks.team.wrapped]).max(initial=0)
        move[:, tracks.team.wrapped] = move[:, tracks.team.wrapped].clip(-_LONGEST_TURN, _LONGEST_TURN)
        tracks = Tracks(with_values(tracks.team, free, values + spreads * step), tracks.evidence, tracks.x + move)
        if np.abs(step).max(initial=0) < 0.01 and turn < 0.05:
            break

    # A sandwich estimate, from each part's pull on the parameters.
    r = r - G @ step - A @ move.ravel()
    parts = sparse.csr_array((r, (knots * _PARTS // len(tracks.x), np.arange(len(r)))), (_PARTS, len(r)))
    pulls = (parts @ G).toarray() - dtbtrs(U, (parts @ A).toarray().T, trans="T")[0].T @ B
    covariance = np.linalg.inv(information)
    return Smoothed(tracks, information, np.maximum(((pulls @ covariance) ** 2).sum(0) / covariance.diagonal(), 1))


def robust_spread(residuals: Floats) -> Floats:
    """Return each column's standard deviation about zero, whatever a minority of its entries do."""
    spread: Floats = 1.4826 * np.median(np.abs(residuals), axis=0)
    return spread


def _rows(tracks: Tracks, free: Sequence[Parameter]) -> Iterator[_Rows]:
    half_knot = tracks.evidence.knots[1] / 2
    for robot in tracks.team.robots:
        residuals, move = tracks.moves(robot)
        slack = np.where(tracks.guessed(robot), 1, _LEAST_DRIFT)[:, None, None] * np.eye(len(robot.start))
        whitener = np.linalg.inv(np.linalg.cholesky(move.W + slack))
        G, own = _by_parameters(partial(_moves_with, tracks, robot), residuals, robot.name, free, half_knot)
        yield _weighted(_Rows(residuals, G, own), whitener, _MOTION_TAIL)
        yield _start(tracks, robot)
        for device in robot.devices:
            residuals, variances, _ = tracks.sightings(robot, device)
            predict = partial(_sightings_with, tracks, robot, device, residuals.columns[:, 0] // tracks.team.n)
            G, own = _by_parameters(predict, residuals, device.name, free, half_knot / 4, device.model.angles)
            whitener = np.eye(device.model.size) / np.sqrt(variances)[:, :, None]
            yield _weighted(_Rows(residuals, G, own), whitener, _READING_TAIL)


def _moves_with(tracks: Tracks, robot: Robot, parameter: Parameter, by: float) -> Floats:
    assert robot.odometry
    return tracks.moves(replace(robot, odometry=nudged(robot.odometry, parameter, by)))[0].values


def _sightings_with(
    tracks: Tracks, robot: Robot, device: Device, knots: Indices, parameter: Parameter, by: float
) -> Floats:
    return tracks.sightings(robot, nudged(device, parameter, by), knots).residuals.values


def _by_parameters(
    residuals_with: Callable[[Parameter, float], Floats],
    residuals: Residuals,
    owner: str,
    free: Sequence[Parameter],
    lag: float,
    angles: tuple[int, ...] = (),
) -> tuple[Floats, list[int]]:
    """Differentiate. A delay moves `lag` seconds either way, so that it sees the motion and not one twist's noise."""
    own = [i for i, one in enumerate(free) if one.owner == owner]
    G = np.zeros((*residuals.values.shape, len(own)))
    for column, i in enumerate(own):
        low, high = (-lag / free[i].spread, lag / free[i].spread) if free[i].key == "delay" else (0, 1e-4)
        before = residuals_with(free[i], low * free[i].spread) if low else residuals.values
        change = before - residuals_with(free[i], high * free[i].spread)
        change[:, angles] = wrap(change[:, angles])
        G[:, :, column] = change / (high - low)
    return G, own


def _start(tracks: Tracks, robot: Robot) -> _Rows:
    """`start` may be of another day, so it only holds a track that nothing else does."""
    own, weights = tracks.states[robot.name], 1 / np.maximum(robot.start_sigma, 3.0)
    residuals = Residuals(np.zeros((1, len(own))), np.diag(weights)[None], own[None])
    return _Rows(residuals, np.zeros((1, len(own), 0)), [])


def _weighted(rows: _Rows, whitener: Floats, tail: float) -> _Rows:
    """Whiten, by the real spread where that is wider than the claimed one, and apply Cauchy's weights."""
    values, J, columns = rows.residuals
    white = (whitener @ values[:, :, None])[:, :, 0]
    spread = np.maximum(robust_spread(white), 1)
    weights = 1 / spread / np.sqrt(1 + ((white / spread / tail) ** 2).sum(1, keepdims=True))
    whitener = weights[:, :, None] * whitener
    return _Rows(Residuals(weights * white, whitener @ J, columns), whitener @ rows.G, rows.parameters)


def _stacked(
    blocks: Sequence[_Rows], tracks: Tracks, parameters: int
) -> tuple[sparse.csr_array, sparse.csr_array, Floats, Indices]:
    """Return the Jacobians by the states and by the parameters, the residuals, and the knot of each."""

    def matrix(entries: Floats, columns: Indices, width: int) -> sparse.csr_array:
        k, m, c = entries.shape
        indices = np.broadcast_to(columns, entries.shape).ravel()
        return sparse.csr_array((entries.ravel(), indices, c * np.arange(k * m + 1)), (k * m, width))

    found = [block.residuals for block in blocks]
    return (
        sparse.vstack([matrix(J, columns[:, None], tracks.x.size) for _, J, columns in found], "csr"),
        sparse.vstack([matrix(G, np.array(own, np.intp), parameters) for _, G, own in blocks], "csr"),
        np.concatenate([values.ravel() for values, _, _ in found]),
        np.concatenate([columns[:, 0].repeat(values.shape[1]) for values, _, columns in found]) // tracks.team.n,
    )


def _bands(normal: sparse.csr_array, width: int) -> Floats:
    """Return a damped symmetric matrix in LAPACK's upper banded form."""
    upper, bands = sparse.triu(normal, format="coo"), np.zeros((width, normal.shape[0]))
    bands[width - 1 + upper.row - upper.col, upper.col] = upper.data
    bands[-1] += _DAMPING + 1e-13 * bands[-1]
    return bands
