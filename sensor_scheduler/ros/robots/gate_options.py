"""The gate's parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from sensor_scheduler.errors import InputError
from sensor_scheduler.online.sensors.gate_report import EVERY_TARGET
from sensor_scheduler.problem import values
from sensor_scheduler.problem.messages.paths import parse_field
from sensor_scheduler.problem.source import parse_topic
from sensor_scheduler.ros.parameters import Option, declare


def _option(name: str, default: bool | str, description: str, choices: tuple[str, ...] = ()) -> Option:
    return Option(name, default, description, choices=choices, read_only=True)


OPTIONS = (
    _option("sensor", "", "The sensor's name in the model. With `/*` after it, all the targets of an `each` sensor."),
    _option("input_topic", "", "The driver's topic. Empty: forward nothing."),
    _option("output_topic", "", "Where its messages go while the sensor is on: its `topic` in the model."),
    _option("type", "", "Their type, such as sensor_msgs/msg/Imu. Empty: the driver's, once it is up."),
    _option("stamp", "header", "What says which step a message is of, as in the model.", ("header", "arrival")),
    _option("target", "", "The field that names a message's target, as in the model, for an `each` sensor."),
    _option("lazy", False, "Subscribe to input_topic only while the sensor is on."),
    _option("service", "", "The driver's std_srvs/SetBool service. Empty: call none."),
    _option("start_service", "", "The std_srvs/Empty or Trigger service that starts the driver."),
    _option("stop_service", "", "The one that stops it."),
    _option("lifecycle_node", "", "The driver's node, to be activated and deactivated."),
    _option("default_on", False, "The state before the first schedule, and once the last has run out."),
)
SCENARIO_OPTIONS = (
    _option("scenario_file", "", "In place of `sensor` and its topics: start a gate for each topic of this scenario."),
    _option("robot", "", "Whose sensors those gates are for. Empty: everyone's."),
)
_SWITCHES = ("service", "start_service", "lifecycle_node")


def declare_gate_options(node: Node, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Declare the parameters, and return their values. `sensors` has every name, that of `sensor` included."""
    settings = declare(
        node, (replace(one, default=defaults.get(one.name, one.default)) for one in (*SCENARIO_OPTIONS, *OPTIONS))
    )
    about = ParameterDescriptor(
        description="In place of `sensor`: the names of several that share a topic.",
        read_only=True,
        dynamic_typing=True,
    )
    listed = values.sequence(
        node.declare_parameter("sensors", defaults.get("sensors", [""]), about).value, "parameter sensors"
    )
    names = [values.name(name, "parameter sensors") for name in (settings["sensor"], *listed) if name]
    if not names:
        raise InputError("parameter sensor is missing: give the sensor's name in the model, or else scenario_file")
    settings["sensors"] = tuple(dict.fromkeys(names))
    _check_switch(settings)
    _check_topics(node, settings)
    return settings


def _check_switch(settings: dict[str, Any]) -> None:
    for key in ("stop_service", *_SWITCHES):
        if settings[key]:
            parse_topic(settings[key], f"parameter {key}")
    if bool(settings["start_service"]) != bool(settings["stop_service"]):
        raise InputError("starting and stopping a driver needs both of the parameters start_service and stop_service")
    if len(given := [key for key in _SWITCHES if settings[key]]) > 1:
        raise InputError(f"the parameters {' and '.join(given)} would each switch the driver; give one")


def _check_topics(node: Node, settings: dict[str, Any]) -> None:
    given = [key for key in ("input_topic", "output_topic") if settings[key]]
    topics = [node.resolve_topic_name(parse_topic(settings[key], f"parameter {key}")) for key in given]
    if len(topics) == 1 or (not topics and any(settings[key] for key in ("type", "lazy", "target"))):
        raise InputError("forwarding needs both of the parameters input_topic and output_topic")
    if not topics and not any(settings[key] for key in _SWITCHES):
        raise InputError("the gate has nothing to do: give input_topic and output_topic, or a way to switch the driver")
    if len(set(topics)) < len(topics):
        raise InputError(f"input_topic and output_topic are both {topics[0]}; remap the driver's topic to another")
    if settings["target"]:
        parse_field(settings["target"], "parameter target")
        if not all(name.endswith(EVERY_TARGET) for name in settings["sensors"]):
            raise InputError("parameter target is for a sensor with `each: true`; name it as in sensor:=rover/uwb/*")
