"""Publishers and subscriptions that come and go with the documents."""

from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any, Generic, TypeVar

from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.publisher import Publisher

from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics

Key = TypeVar("Key", bound=Hashable)


class Endpoints(Generic[Key]):
    """One endpoint per key. Making one takes about a millisecond, so a change is a chore."""

    def __init__(self, node: Node, diagnostics: Diagnostics, kind: str, create: Callable[[Key], Any]) -> None:
        self.open: dict[Key, Any] = {}
        self._node, self._diagnostics, self._kind, self._create = node, diagnostics, kind, create

    def keep(self, keys: Collection[Key]) -> Iterator[None]:
        """Close the endpoints of other keys, and open the missing ones."""
        for key in self.open.keys() - set(keys):
            endpoint = self.open.pop(key)
            destroy = (
                self._node.destroy_publisher if isinstance(endpoint, Publisher) else self._node.destroy_subscription
            )
            destroy(endpoint)
            yield
        failure = None
        for key in keys:
            if key not in self.open:
                try:
                    self.open[key] = self._create(key)
                except (NameValidationException, RuntimeError, ValueError) as error:
                    # Such as a name too long, or one that this process already uses with another type.
                    failure = failure or f"cannot open the {self._kind} {key}: {' '.join(str(error).split())}"
                yield
        self._diagnostics.warn(self._kind, failure)
