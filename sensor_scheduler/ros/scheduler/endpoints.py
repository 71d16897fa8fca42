"""Publishers and subscriptions that come and go with the documents."""

from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any, Generic, TypeVar

from rclpy.exceptions import NameValidationException

from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics

Key = TypeVar("Key", bound=Hashable)


class Endpoints(Generic[Key]):
    """One endpoint per key. Making one takes about a millisecond, so a change is a chore."""

    def __init__(
        self, kind: str, diagnostics: Diagnostics, create: Callable[[Key], Any], destroy: Callable[[Any], object]
    ) -> None:
        self.open: dict[Key, Any] = {}
        self._kind, self._diagnostics, self._create, self._destroy = kind, diagnostics, create, destroy

    def keep(self, keys: Collection[Key]) -> Iterator[None]:
        """Close the endpoints of other keys, and open the missing ones."""
        for key in self.open.keys() - set(keys):
            self._destroy(self.open.pop(key))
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
