"""Keeps a driver's std_srvs/SetBool service at the state that its gate wants."""

import time

from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import SetBool

_REPLY_TIMEOUT = 2.0  # seconds
_RETRY_PAUSE = 0.5  # seconds


class DriverSwitch:
    """Calls on a change only, one call at a time, so that a slow driver ends in the newest state with no backlog."""

    def __init__(self, node: Node, service: str) -> None:
        self._client = node.create_client(SetBool, service)
        self._name = node.resolve_service_name(service)
        self._logger = node.get_logger()
        self._wanted = False
        self._asked: bool | None = None  # in the last call; None if the driver may have forgotten it
        self._confirmed = False
        self._call: Future | None = None
        self._called_at = self._seen_at = time.monotonic()

    def set(self, on: bool) -> None:
        """Ask for a state. Call it every so often, changed or not: that retries a driver that failed or was away."""
        self._wanted = on
        now = time.monotonic()
        if self._call is not None:
            if now - self._called_at < _REPLY_TIMEOUT:
                return
            self._client.remove_pending_request(self._call)
            self._call = None
            self._warn(f"did not answer in {_REPLY_TIMEOUT:g} s")
        if not self._client.service_is_ready():
            self._asked = None
            if now - self._seen_at > _REPLY_TIMEOUT:
                self._warn("is not there; is the driver running?")
            return
        self._seen_at = now
        if on != self._asked or (not self._confirmed and now - self._called_at >= _RETRY_PAUSE):
            self._asked, self._confirmed, self._called_at = on, False, now
            self._call = self._client.call_async(SetBool.Request(data=on))
            self._call.add_done_callback(self._on_reply)

    def _on_reply(self, call: Future) -> None:
        reply = call.result()
        if call is not self._call or reply is None:
            return
        self._call, self._confirmed = None, reply.success
        if not reply.success:
            self._warn(f"refused to switch {'on' if self._asked else 'off'}: {reply.message!r}")
        self.set(self._wanted)

    def _warn(self, fault: str) -> None:
        self._logger.warning(f"The service {self._name} {fault}", throttle_duration_sec=30)
