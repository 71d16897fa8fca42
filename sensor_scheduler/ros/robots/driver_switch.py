"""Keeps a driver in the state that its gate wants: by SetBool, by start and stop services, or by its lifecycle."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Empty, SetBool, Trigger

_REPLY_TIMEOUT = 2.0  # seconds
_RETRY_PAUSE = 0.5  # seconds

# Yields each call and is sent its reply. It returns the driver's reason if that refused, and else None.
Calls = Generator[tuple[Client, Any], Any, str | None]


class DriverSwitch(ABC):
    """Calls on a change only, one call at a time, so that a slow driver ends in the newest state with no backlog."""

    _recheck = math.inf  # seconds after which a state that was confirmed is asked for again

    def __init__(self, node: Node, *services: str) -> None:
        self.has_answered = False
        self._node, self._services = node, services
        self._names = [node.resolve_service_name(service) for service in services]
        self._servers: list[int] = []
        self._wanted = False
        self._asked: bool | None = None  # in the last call; None if the driver may have forgotten it
        self._confirmed = False
        self._pending: tuple[Calls, Client, Future] | None = None
        self._called_at = self._seen_at = time.monotonic()

    def set(self, on: bool) -> None:
        """Ask for a state. Call it every so often, changed or not: that retries a driver that failed or was away."""
        self._wanted = on
        now = time.monotonic()
        # A driver that was killed stays in the graph for many seconds, so its successor shows as one server more.
        servers = [self._node.count_services(name) for name in self._names]
        if servers != self._servers:
            self._servers = servers
            self.forget()
        if self._pending:
            if now - self._called_at < _REPLY_TIMEOUT:
                return
            (_, client, call), self._pending = self._pending, None
            client.remove_pending_request(call)
            self._warn(f"did not answer in {_REPLY_TIMEOUT:g} s")
        if not (clients := self._clients()) or not all(client.service_is_ready() for client in clients):
            self.forget()
            if now - self._seen_at > _REPLY_TIMEOUT:
                self._warn(self._absence())
            return
        self._seen_at = now
        if on != self._asked or now - self._called_at >= (self._recheck if self._confirmed else _RETRY_PAUSE):
            self._asked, self._confirmed = on, False
            self._advance(self._calls(on), None)

    def forget(self) -> None:
        """Note that the driver may have restarted, so that it is told its state again."""
        self._asked = None

    @abstractmethod
    def _clients(self) -> list[Client]:
        """Return the clients, once they can be made."""

    @abstractmethod
    def _calls(self, on: bool) -> Calls:
        """Bring the driver to a state."""

    def _absence(self) -> str:
        return "is not there; is the driver running?"

    def _advance(self, calls: Calls, reply: Any) -> None:
        try:
            client, request = calls.send(reply)
        except StopIteration as end:
            self._pending, self._confirmed, self.has_answered = None, end.value is None, True
            if end.value is not None:
                self._warn(f"refused to switch: {end.value!r}")
            self.set(self._wanted)
        else:
            call, self._called_at = client.call_async(request), time.monotonic()
            self._pending = calls, client, call
            call.add_done_callback(self._on_reply)

    def _on_reply(self, call: Future) -> None:
        if self._pending and call is self._pending[2] and (reply := call.result()) is not None:
            self._advance(self._pending[0], reply)

    def _warn(self, fault: str) -> None:
        self._node.get_logger().warning(f"The service {' or '.join(self._names)} {fault}", throttle_duration_sec=30)


class SetBoolSwitch(DriverSwitch):
    """One std_srvs/SetBool service."""

    def __init__(self, node: Node, service: str) -> None:
        super().__init__(node, service)
        self._client = node.create_client(SetBool, service)

    def _clients(self) -> list[Client]:
        return [self._client]

    def _calls(self, on: bool) -> Calls:
        reply = yield self._client, SetBool.Request(data=on)
        return None if reply.success else str(reply.message)


class StartStopSwitch(DriverSwitch):
    """Two services, each Empty or Trigger, as the graph tells."""

    def __init__(self, node: Node, start: str, stop: str) -> None:
        super().__init__(node, start, stop)
        self._made: list[Client] = []

    def _clients(self) -> list[Client]:
        if not self._made and all(self._servers):
            offered, known = dict(self._node.get_service_names_and_types()), {"Empty": Empty, "Trigger": Trigger}
            kinds = [known.get(offered.get(name, [""])[0].removeprefix("std_srvs/srv/")) for name in self._names]
            if all(kinds):
                self._made = [self._node.create_client(*pair) for pair in zip(kinds, self._services, strict=True)]
        return self._made

    def _calls(self, on: bool) -> Calls:
        client = self._made[0 if on else 1]
        reply = yield client, _request(client)
        return None if getattr(reply, "success", True) else str(reply.message)

    def _absence(self) -> str:
        if all(self._servers) and not self._made:
            return "is neither a std_srvs/Empty nor a std_srvs/Trigger"
        return super()._absence()


class LifecycleSwitch(DriverSwitch):
    """A managed node: active while the sensor is on. It is configured first if nobody else has done that."""

    _recheck = 2.0  # since a lifecycle manager may activate it behind the gate's back

    def __init__(self, node: Node, managed: str) -> None:
        from lifecycle_msgs.srv import ChangeState, GetState  # few gates need them, and they are slow to load

        super().__init__(node, f"{managed}/get_state", f"{managed}/change_state")
        self._get = node.create_client(GetState, self._services[0])
        self._change = node.create_client(ChangeState, self._services[1])

    def _clients(self) -> list[Client]:
        return [self._get, self._change]

    def _calls(self, on: bool) -> Calls:
        from lifecycle_msgs.msg import State, Transition

        ways_on = {
            State.PRIMARY_STATE_UNCONFIGURED: Transition.TRANSITION_CONFIGURE,
            State.PRIMARY_STATE_INACTIVE: Transition.TRANSITION_ACTIVATE,
        }
        ways = ways_on if on else {State.PRIMARY_STATE_ACTIVE: Transition.TRANSITION_DEACTIVATE}
        # The state is asked for each time, because a transition that is not open to it can end a Python node.
        state = (yield self._get, _request(self._get)).current_state
        while (way := ways.pop(state.id, None)) is not None:
            yield self._change, _request(self._change, transition=Transition(id=way))
            state = (yield self._get, _request(self._get)).current_state
        reached = state.id == State.PRIMARY_STATE_ACTIVE if on else state.id in ways_on
        return None if reached else f"its node is {state.label}"


def _request(client: Client, **fields: Any) -> Any:
    kind: Any = client.srv_type
    return kind.Request(**fields)
