"""ROS parameters that take a value however YAML happened to type it, and refuse the rest by name."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from sensor_scheduler.errors import InputError
from sensor_scheduler.problem import values
from sensor_scheduler.problem.documents import parse_text
from sensor_scheduler.ros import overrides


@dataclass(frozen=True)
class Option:
    """One parameter. Its type is that of its default."""

    name: str
    default: bool | int | float | str
    description: str
    range: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    read_only: bool = False
    document: bool = False  # text that holds YAML, which a parameter file may also give as a mapping

    def convert(self, value: Any) -> Any:
        """Return the value in this parameter's type: `10` does for 10.0, and the text `1e-3` for 0.001."""
        where = f"parameter {self.name}"
        if isinstance(self.default, bool):
            return values.flag(value, where)
        if self.document and (value == [] or isinstance(value, str)):
            return _as_list(value) if value != [] else "[]"
        if isinstance(self.default, str):
            # ROS has already read `007` as 7 and `on` as true, so what was typed cannot be recovered.
            if not isinstance(value, str):
                raise InputError(f"{where} must be text, not {values.show(value)}; put it in quotes")
            if self.choices and value not in self.choices:
                raise InputError(f"{where} cannot be {values.show(value)}; {values.suggestion(value, self.choices)}")
            return value
        number = values.number(value, where)
        if self.range and not self.range[0] <= number <= self.range[1]:
            raise InputError(f"{where} is {number:g}, outside the limits of {self.range[0]:g} to {self.range[1]:g}")
        return values.integer(number, where, -(10**15)) if isinstance(self.default, int) else number

    def descriptor(self) -> ParameterDescriptor:
        """Return what `ros2 param describe` shows."""
        descriptor = ParameterDescriptor(description=self.description, read_only=self.read_only, dynamic_typing=True)
        if self.choices:
            descriptor.additional_constraints = "One of " + ", ".join(self.choices)
        if self.range and isinstance(self.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(self.range[0]), to_value=int(self.range[1]))]
        elif self.range:
            low, high = map(float, self.range)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        return descriptor


def read_document(text: str, name: str) -> Any:
    """Return the document in a parameter. A list of one mapping stands for that mapping."""
    document = parse_text(text, f"parameter {name}")
    single = isinstance(document, list) and len(document) == 1 and isinstance(document[0], dict)
    return document[0] if single else document


def declare(node: Node, options: Iterable[Option]) -> dict[str, Any]:
    """Declare the options, and return their values at start-up. A bad value is an InputError."""
    settings = {}
    for option in options:
        # rclpy would refuse an override of another type, so it is read under a bare declaration first.
        given = node.declare_parameter(option.name, option.default, ParameterDescriptor(dynamic_typing=True)).value
        node.undeclare_parameter(option.name)
        if option.document:
            given = overrides.take_document(node, option.name) or given
        settings[option.name] = option.convert(given)
        node.declare_parameter(option.name, settings[option.name], option.descriptor(), ignore_override=True)
    return settings


def follow(node: Node, options: Iterable[Option], prepare: Callable[[dict[str, Any]], Callable[[], None]]) -> None:
    """Handle later changes of declared options. Call it once a node, after every `declare`.

    `prepare` gets the changed values. It raises InputError to refuse them, or returns the function that applies them,
    which runs once rclpy has accepted the whole request.
    """
    known = {option.name: option for option in options}
    prepared: list[Callable[[], None]] = []

    def convert(parameter: Parameter) -> Parameter:
        with suppress(KeyError, InputError):  # `validate` gives the reason
            return Parameter(parameter.name, value=known[parameter.name].convert(parameter.value))
        return parameter

    def validate(parameters: list[Parameter]) -> SetParametersResult:
        prepared.clear()
        try:
            changes = {p.name: known[p.name].convert(p.value) for p in parameters if p.name in known}
            if changes:
                prepared.append(prepare(changes))
        except InputError as error:
            node.get_logger().warning(f"Refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def apply(_: list[Parameter]) -> None:
        while prepared:
            prepared.pop()()

    node.add_pre_set_parameters_callback(lambda parameters: [convert(parameter) for parameter in parameters])
    node.add_on_set_parameters_callback(validate)
    node.add_post_set_parameters_callback(apply)


def _as_list(text: str) -> str:
    """Return text that holds a mapping as a list of one. `ros2 param load` fails on the first, and takes the second."""
    with suppress(InputError):  # whoever reads the document gives the reason
        if isinstance(document := parse_text(text, ""), dict):
            listed = "- " + text.strip("\n").replace("\n", "\n  ")
            with suppress(InputError):
                if parse_text(listed, "") == [document]:
                    return listed
            return json.dumps([document], ensure_ascii=False)
    return text
