"""Callback groups: when the executor may run what."""

import math
import threading
import time

from rclpy.callback_groups import ReentrantCallbackGroup


class Turns(ReentrantCallbackGroup):
    """Its callbacks hold a lock, as the metronome's do, so that the node never has two running at once."""

    def __init__(self, lock: threading.Lock) -> None:
        super().__init__()
        self.lock = lock

    def beginning_execution(self, entity: object) -> bool:
        return self.lock.acquire()

    def ending_execution(self, entity: object) -> None:
        self.lock.release()


class Slack(Turns):
    """For callbacks that may be slow, and cannot be cut into slices. None starts after `until`."""

    until = math.inf  # on the monotonic clock
    held_back = False  # the executor has left one out of its wait, and must be woken to take it back in

    def can_execute(self, entity: object) -> bool:
        if time.monotonic() < self.until:
            return True
        self.held_back = True
        return False


class Unserved(ReentrantCallbackGroup):
    """For subscriptions that the executor must leave alone."""

    def can_execute(self, entity: object) -> bool:
        return False
