import numpy as np
import pytest

from sensor_scheduler.errors import InputError
from sensor_scheduler.offline.readers.bags.clocks import compare_clocks

RECEIVED = 1.7e9 + np.arange(100.0)


def test_simulated_time_is_one_clock_at_any_speed():
    simulated = 3 * (RECEIVED - RECEIVED[0])
    assert compare_clocks({"a": (simulated, RECEIVED), "late": (simulated[60:], RECEIVED[60:])}) == []


def test_a_clock_that_counts_from_power_on_is_refused_by_name():
    with pytest.raises(InputError, match=r"beside that of a, board is 1,699,999,980\.0 s behind"):
        compare_clocks({"board": (20 + np.arange(100.0), RECEIVED), "a": (RECEIVED, RECEIVED)})


def test_a_latched_message_or_a_bag_written_topic_by_topic_is_not_refused():
    assert compare_clocks({"a": (RECEIVED, RECEIVED), "latched": (RECEIVED[:1] - 5000, RECEIVED[:1])}) == []
    written = 1.8e9 + np.arange(200) / 1000
    assert len(compare_clocks({"a": (RECEIVED, written[:100]), "b": (RECEIVED, written[100:])})) == 1
