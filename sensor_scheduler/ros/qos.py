"""The quality of service that the nodes agree on."""

from typing import Any

from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

RELIABLE = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE)
LATCHED = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A best-effort, volatile subscription is the one kind that matches every publisher.
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)

# Keyword arguments for topics that come by the hundred. By default rclpy adds two event handlers to each, and its
# executor's every wait takes time quadratic in their number.
LEAN_PUBLISHER: dict[str, Any] = {"event_callbacks": PublisherEventCallbacks(use_default_callbacks=False)}
LEAN_SUBSCRIPTION: dict[str, Any] = {"event_callbacks": SubscriptionEventCallbacks(use_default_callbacks=False)}
