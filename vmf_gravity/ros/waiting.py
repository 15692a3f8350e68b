"""Wait for messages at less cost than an executor, which visits every service and timer for each.

Only the subscriptions are waited on. A few times a second, the executor gets a turn for the rest.
That is cheaper than the events executor too, and needs only what Humble's rclpy has.
"""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node

_TURN = 0.1  # s between the executor's turns.
_MOST_CALLBACKS = 20  # In one turn.


def _take(subscription: Any) -> bool:
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def _take_turn(executor: SingleThreadedExecutor) -> None:
    for _ in range(_MOST_CALLBACKS):
        try:
            handler = executor.wait_for_ready_callbacks(timeout_sec=0)[0]
        except TimeoutException:
            return
        handler()
        if handler.exception() is not None:
            raise handler.exception()


def _serve(node: Node, passive: Any, until: float) -> None:
    """`passive` wakes nobody. It is read before any other."""
    waited = {s.handle.pointer: s for s in node.subscriptions if s is not passive}
    handles = [subscription.handle for subscription in waited.values()]
    wait_set = _rclpy.WaitSet(len(handles), 0, 0, 0, 0, 0, node.context.handle)
    while (left := until - time.monotonic()) > 0:
        wait_set.clear_entities()
        for handle in handles:
            wait_set.add_subscription(handle)
        wait_set.wait(int(left * 1e9))
        for pointer in wait_set.get_ready_entities("subscription"):
            while passive and _take(passive):
                pass
            _take(waited[pointer])
    wait_set.destroy_when_not_in_use()


def take_turns(executor: SingleThreadedExecutor, node: Node, passive: Any) -> None:
    """One turn of the executor, and then messages until its next."""
    _take_turn(executor)
    _serve(node, passive, time.monotonic() + _TURN)
