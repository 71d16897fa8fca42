"""Find sensors whose stamps come from different clocks."""

from collections.abc import Mapping

import numpy as np

from sensor_scheduler.arrays import Floats
from sensor_scheduler.errors import InputError
from sensor_scheduler.online.status import listing

_LATENCY = 1.0  # seconds; a smaller lag is not worth a note


def compare_clocks(sensors: Mapping[str, tuple[Floats, Floats]]) -> list[str]:
    """Refuse stamps that put messages which arrived together into separate spans, and note a smaller lag.

    Each sensor has its messages' stamps, and the times at which they were received. The recorder's own clock is no
    standard, since under simulated time it differs from all the sensors'.
    """
    sensors = {name: times for name, times in sensors.items() if len(times[0]) > 1}  # one message may be latched
    if not sensors:
        return []
    offsets = {name: (stamps - received, received) for name, (stamps, received) in sensors.items()}
    nearest = min(offsets, key=lambda name: abs(float(np.median(offsets[name][0]))))
    standard, times = (part[np.argsort(offsets[nearest][1])] for part in offsets[nearest])
    lags = {}
    for name, (own, at) in offsets.items():
        differences, together = own - np.interp(at, times, standard), (at >= times[0]) & (at <= times[-1])
        lags[name] = float(np.median(differences[together] if together.any() else differences))
    series = [stamps for stamps, _ in sensors.values()]
    step = float(np.median([np.ptp(stamps) / (len(stamps) - 1) for stamps in series]))
    apart = {name: lag for name, lag in lags.items() if abs(lag) > max(_LATENCY, step)}
    if not apart:
        return []
    each = [f"{name} is {abs(lag):,.1f} s {'ahead' if lag > 0 else 'behind'}" for name, lag in apart.items()]
    finding = (
        f"the sensors' clocks disagree: beside that of {nearest}, {listing(each)}. "
        "A sensor with `stamp: arrival` counts at the time of recording"
    )
    # A bag that was converted topic by topic has odd times of receipt, but its stamps still cover one span.
    longest = max(map(np.ptp, series))
    if np.ptp(np.concatenate(series)) > 1.5 * longest and max(map(abs, apart.values())) > longest / 2:
        raise InputError(finding)
    return [finding]
