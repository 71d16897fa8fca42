"""Publishers and subscriptions that come and go with the documents."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from rclpy.exceptions import NameValidationException
from rclpy.node import Node

from sensor_scheduler.ros.scheduler.diagnostics import Diagnostics

MANY_PUBLISHERS = 500  # of one kind, past which each is opened only once somebody subscribes

_REFUSALS = (NameValidationException, RuntimeError, ValueError)


class Topic(NamedTuple):
    """A name, as the documents give it, and a message class."""

    name: str
    kind: Any


class Endpoints:
    """One endpoint per topic. Making one takes about a millisecond, so a change is a sliced job."""

    def __init__(
        self,
        node: Node,
        label: str,
        diagnostics: Diagnostics,
        create: Callable[[Topic], Any],
        destroy: Callable[[Any], object],
    ) -> None:
        self.open: dict[Topic, Any] = {}
        self._node, self._label, self._diagnostics = node, label, diagnostics
        self._create, self._destroy = create, destroy

    def keep(self, topics: Collection[Topic]) -> Iterator[None]:
        """Close the endpoints of other topics, and open the missing ones."""
        for topic in self.open.keys() - set(topics):
            self._destroy(self.open.pop(topic))
            yield
        yield from self._add(topics)

    def _add(self, topics: Iterable[Topic]) -> Iterator[None]:
        failure, missing = None, [topic for topic in topics if topic not in self.open]
        others: Iterable[Any] = (*self._node.publishers, *self._node.subscriptions) if missing else ()
        kinds = {other.topic_name: other.msg_type for other in others}
        for topic in missing:
            if topic in self.open:  # by another job, while this one was paused
                continue
            try:
                # Fast DDS refuses a second type itself, and Cyclone DDS does not.
                kind = kinds.setdefault(self._node.resolve_topic_name(topic.name), topic.kind)
                if kind is not topic.kind:
                    raise ValueError(f"the node already uses it for {kind.__name__}, not {topic.kind.__name__}")
                self.open[topic] = self._create(topic)
            except _REFUSALS as error:
                failure = failure or f"cannot open the {self._label} {topic.name}: {' '.join(str(error).split())}"
            yield
        self._diagnostics.warn(self._label, failure)


class Publishers(Endpoints):
    """Each costs every node of the domain memory and discovery traffic, so a fleet's thousands wait for subscribers."""

    def __init__(self, node: Node, label: str, diagnostics: Diagnostics, create: Callable[[Topic], Any]) -> None:
        super().__init__(node, label, diagnostics, create, node.destroy_publisher)
        self._on_demand: dict[str, Topic] = {}  # by full name

    def keep(self, topics: Collection[Topic]) -> Iterator[None]:
        self._on_demand = {}
        if len(topics) > MANY_PUBLISHERS:
            for topic in topics:
                with suppress(*_REFUSALS):
                    self._on_demand[self._node.resolve_topic_name(topic.name)] = topic
                yield
            topics = [topic for topic in topics if topic in self.open]
        yield from super().keep(topics)

    def open_wanted(self, graph: Collection[str]) -> Iterator[None]:
        """Open those that were held back, and whose names are now in the ROS graph."""
        if self._on_demand:
            yield from self._add([self._on_demand[name] for name in graph if name in self._on_demand])
