"""A robot's computer: a thermometer's driver and its gate. It prints each switch, and each of the gate's reports."""

import sys
import time

from rclpy.node import Node
from sensor_msgs.msg import Temperature
from std_msgs.msg import String
from std_srvs.srv import SetBool

from sensor_scheduler.ros.robots.gate import GateNode
from sensor_scheduler.ros.run import run


class Driver(Node):
    """It publishes whether it is on or not, so that only the gate holds its readings back."""

    def __init__(self):
        super().__init__("driver")
        self.readings = self.create_publisher(Temperature, "raw", 10)
        self.create_service(SetBool, "power", self.switch)
        self.create_timer(0.04, self.read)

    def read(self):
        reading = Temperature(temperature=0.0)
        reading.header.stamp = self.get_clock().now().to_msg()
        self.readings.publish(reading)

    def switch(self, request, response):
        print("switched", time.time(), int(request.data), flush=True)
        response.success = True
        return response


def robot():
    driver = Driver()
    driver.create_subscription(String, "/gate_reports", lambda report: print("reported", report.data, flush=True), 10)
    return [driver, GateNode()]


if __name__ == "__main__":
    sys.exit(run(robot))
