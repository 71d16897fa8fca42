"""The diagonal D of the convex bound."""

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.solvers.native.instance import Instance


def noise_split(instance: Instance) -> Floats:
    """Return D, steps x rows."""
    if instance.V is None:
        return np.ones(instance.row_item.shape)
    return np.full(instance.row_item.shape, instance.least_noise * (1 - 1e-6))
