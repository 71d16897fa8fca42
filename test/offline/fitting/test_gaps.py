import numpy as np

from sensor_scheduler.offline.fitting.gaps import fill
from support.recordings import field_readings


def test_filled_copies_keep_the_readings_and_the_roughness_of_the_whole():
    whole = field_readings(steps=600)
    absent = np.random.default_rng(1).random(whole.shape) < 0.5
    copies = np.array(fill(np.where(absent, np.nan, whole)))
    np.testing.assert_allclose(copies[:, ~absent], [whole[~absent]] * 2)
    assert 0.85 < np.diff(copies, axis=1).var() / np.diff(whole, axis=0).var() < 1.2
    assert np.std((copies.mean(0) - whole)[absent]) < 0.3 * whole.std()
