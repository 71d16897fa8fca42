"""Receive messages of any size without stopping the node's other threads.

rclpy holds the interpreter's lock while it copies a message out of the middleware, for a few milliseconds a megabyte.
So this calls rcl's C function itself, through ctypes, which lets go of the lock.
"""

import ctypes
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, cast

from rclpy.context import Context
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

_LIBRARY = ctypes.CDLL(rclpy_implementation.__file__)  # its symbols include those of the libraries that it links


class _Allocator(ctypes.Structure):
    """rcutils_allocator_t: four functions and their state."""

    _fields_ = (("pointers", ctypes.c_void_p * 5),)


class _Serialised(ctypes.Structure):
    """rmw_serialized_message_t."""

    _fields_ = (
        ("buffer", ctypes.c_void_p),
        ("length", ctypes.c_size_t),
        ("capacity", ctypes.c_size_t),
        ("allocator", _Allocator),
    )


_Info = ctypes.c_int64 * 64  # rmw_message_info_t starts with the time of sending; the rest is room for it to grow
_LIBRARY.rcutils_get_default_allocator.restype = _Allocator


def take(subscription: Subscription) -> tuple[memoryview, int] | None:
    """Return the next serialised message, if there is one, and when it was sent."""
    message, info = _Serialised(allocator=_LIBRARY.rcutils_get_default_allocator()), _Info()
    with subscription.handle:
        pointer = ctypes.c_void_p(subscription.handle.pointer)
        failed = _LIBRARY.rcl_take_serialized_message(pointer, ctypes.byref(message), info, None)
    if failed or not message.buffer:
        _LIBRARY.rcutils_uint8_array_fini(ctypes.byref(message))
        _LIBRARY.rcutils_reset_error()
        return None
    content = (ctypes.c_ubyte * message.length).from_address(message.buffer)
    weakref.finalize(content, _LIBRARY.rcutils_uint8_array_fini, ctypes.byref(message)).atexit = False
    return memoryview(content).cast("B"), info[0]


class Receiver:
    """A thread that calls `hear` with what `take` returns. No executor may serve the subscriptions as well.

    That goes for their events too, such as a QoS mismatch: a wait for one ends at once while any message is unread.
    """

    def __init__(
        self, context: Context, subscriptions: Sequence[Subscription], hear: Callable[[memoryview, int], None]
    ) -> None:
        self._subscriptions, self._hear, self._closed = subscriptions, hear, False
        self._wake = GuardCondition(None, None, context)
        self._events = [event for each in subscriptions for event in cast(Any, each).event_handlers]
        self._wait_set = rclpy_implementation.WaitSet(len(subscriptions), 1, 0, 0, 0, len(self._events), context.handle)
        self._thread = threading.Thread(target=self._run, name="receiver", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the thread, which must be done before the subscriptions are destroyed."""
        self._closed = True
        self._wake.trigger()
        self._thread.join()

    def _run(self) -> None:
        while not self._closed:
            self._wait()
            for subscription in self._subscriptions:
                if not self._closed and (taken := take(subscription)):
                    self._hear(*taken)
                    del taken  # or it would stay in memory until the next one

    def _wait(self) -> None:
        self._wait_set.clear_entities()
        self._wait_set.add_guard_condition(self._wake.handle)
        with ExitStack() as in_use:
            for subscription in self._subscriptions:
                in_use.enter_context(subscription.handle)
                self._wait_set.add_subscription(subscription.handle)
            for event in self._events:
                in_use.enter_context(event)
                event.add_to_wait_set(self._wait_set)
            self._wait_set.wait(-1)
            for event in self._events:
                if event.is_ready(self._wait_set) and (status := event.take_data()) is not None:
                    event.callback(status)
