"""How the error covariance moves through one step of a Kalman filter. `joseph` and `predict` take stacks too."""

import numpy as np

from sensor_scheduler.arrays import Floats


def gain(P: Floats, C: Floats, V: Floats) -> Floats:
    """Return K = P C' (C P C' + V)^-1, n x rows."""
    CP = C @ P
    S = CP @ C.T + V
    try:
        return np.linalg.solve(S, CP).T.astype(np.float64, copy=False)
    except np.linalg.LinAlgError:  # V is lost in rounding beside a flat prior, and the rows repeat each other
        return np.linalg.lstsq(S, CP, rcond=None)[0].T.astype(np.float64, copy=False)


def joseph(P: Floats, K: Floats, C: Floats, V: Floats) -> Floats:
    """Return (I - K C) P (I - K C)' + K V K', the covariance after readings fused with any gain K."""
    FP, gains = P - K @ (C @ P), K.swapaxes(-1, -2)
    posterior = FP - (FP @ C.swapaxes(-1, -2)) @ gains + K @ V @ gains
    return (posterior + posterior.swapaxes(-1, -2)) / 2


def update(P: Floats, C: Floats, V: Floats) -> Floats:
    """Return the covariance after the readings y = C x + v. C may have no rows."""
    return joseph(P, gain(P, C, V), C, V) if len(C) else P


def predict(P: Floats, A: Floats, W: Floats) -> Floats:
    """Return A P A' + W."""
    prior = A @ P @ A.swapaxes(-1, -2) + W
    return (prior + prior.swapaxes(-1, -2)) / 2
