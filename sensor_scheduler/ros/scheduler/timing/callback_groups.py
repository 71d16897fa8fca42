"""Callback groups: when the executor may run what."""

import threading

from rclpy.callback_groups import CallbackGroup


class LockedGroup(CallbackGroup):
    """Its callbacks hold a lock, as the step timer's do, so that the node never has two running at once."""

    def __init__(self) -> None:
        super().__init__()
        self.lock = threading.Lock()

    def can_execute(self, entity: object) -> bool:
        return True

    def beginning_execution(self, entity: object) -> bool:
        return self.lock.acquire()

    def ending_execution(self, entity: object) -> None:
        self.lock.release()


class PolledGroup(CallbackGroup):
    """For subscriptions that the executor must leave alone."""

    def can_execute(self, entity: object) -> bool:
        return False
