"""How full a battery is, from its `sensor_msgs/msg/BatteryState`."""

import math
from typing import Any

from sensor_scheduler.errors import InputError

_OVERCHARGE = 1.1  # a full battery may report a little over 1
_AGREEMENT = 0.05


class BatteryGauge:
    """Reads one topic. The message defines `percentage` from 0 to 1, yet many drivers give 0 to 100."""

    def __init__(self) -> None:
        self._full = 1.0  # the `percentage` of a full battery
        self._counts_charge = False

    def share(self, state: Any) -> float:
        """Return the charge as a share of a full one. Charge over capacity wins where `percentage` disagrees."""
        percentage, counted = float(state.percentage), self._counted(state)
        if _OVERCHARGE < percentage <= 100 * _OVERCHARGE or (counted and abs(percentage / counted - 100) < 10):
            self._full = 100.0
        stated = percentage / self._full
        if counted is not None and not abs(stated - counted) <= _AGREEMENT:
            return counted
        if not 0 <= stated <= _OVERCHARGE:
            raise InputError("it needs a `percentage` from 0 to 1, or else a `charge` and a `capacity`")
        return stated

    def _counted(self, state: Any) -> float | None:
        capacity = next((size for size in (state.capacity, state.design_capacity) if 0 < size < math.inf), math.nan)
        share = float(state.charge / capacity)
        # A driver that never fills in `charge` leaves it at zero, and not at NaN as it should.
        self._counts_charge |= share > 0
        known = self._counts_charge or not state.percentage > 0
        return share if known and 0 <= share <= _OVERCHARGE else None
