import math

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source an install, or install the `ros` extra")

from sensor_msgs.msg import BatteryState

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem.messages.battery import BatteryGauge

NAN = math.nan


@pytest.mark.parametrize(
    ("reports", "shares"),
    [
        ([(0.5, NAN, NAN), (1.0, 0, 0)], [0.5, 1]),
        ([(50, NAN, NAN), (10, NAN, NAN), (1, NAN, NAN)], [0.5, 0.1, 0.01]),
        ([(1, 0.02, 2), (0.5, NAN, NAN)], [0.01, 0.005]),
        ([(0.9, 1, 2), (NAN, 0.5, 2), (0.9, 0, 2)], [0.5, 0.25, 0]),
        ([(0.8, 0, 2)], [0.8]),
        ([(0, 1.5, 2)], [0.75]),
    ],
    ids=["shares", "percent", "percent at its last", "charge wins", "charge not filled in", "percentage not filled in"],
)
def test_a_battery_is_read_on_its_own_scale(reports, shares):
    gauge = BatteryGauge()
    states = [BatteryState(percentage=float(p), charge=float(q), capacity=float(c)) for p, q, c in reports]
    assert [gauge.share(state) for state in states] == pytest.approx(shares)


@pytest.mark.parametrize("percentage", [NAN, -1.0, 255.0])
def test_a_report_without_a_level_is_refused_and_changes_no_scale(percentage):
    gauge = BatteryGauge()
    with pytest.raises(InputError, match="needs a `percentage`"):
        gauge.share(BatteryState(percentage=percentage))
    assert gauge.share(BatteryState(percentage=1.0)) == 1
