"""Spin at less cost than an executor, which visits every service and timer for each message.

Only the subscriptions are waited on. Ten times a second, the executor gets a turn for the rest.
That is cheaper than the events executor too, and needs only what Humble's rclpy has.
"""

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy

from vmf_gravity.ros.node import GravityNode

_PERIOD = 0.1  # s between the executor's turns.
_MAX_CALLBACKS = 20  # The executor runs at most this many in one turn.


def _take(subscription: Any) -> bool:
    """Pass one queued message to its callback, and return whether there was one."""
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def spin_some(executor: SingleThreadedExecutor, node: GravityNode) -> None:
    """Run the executor's ready callbacks, and then take messages for one period."""
    for _ in range(_MAX_CALLBACKS):
        try:
            handler = executor.wait_for_ready_callbacks(timeout_sec=0)[0]
        except TimeoutException:
            break
        handler()
        if handler.exception() is not None:
            raise handler.exception()

    # A magnetic field is of use only with the next IMU sample, so it is not worth a wake-up.
    mag = node.mag.input and node.mag.input.subscription
    waited = {s.handle.pointer: s for s in node.subscriptions if s is not mag}
    handles = [subscription.handle for subscription in waited.values()]
    wait_set = _rclpy.WaitSet(len(handles), 0, 0, 0, 0, 0, node.context.handle)
    until = time.monotonic() + _PERIOD
    while (left := until - time.monotonic()) > 0:
        wait_set.clear_entities()
        for handle in handles:
            wait_set.add_subscription(handle)
        wait_set.wait(int(left * 1e9))
        for pointer in wait_set.get_ready_entities("subscription"):
            while mag and _take(mag):
                pass
            _take(waited[pointer])
    wait_set.destroy_when_not_in_use()
