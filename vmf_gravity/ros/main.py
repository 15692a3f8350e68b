"""Run a node until Ctrl-C or SIGTERM, and then exit with 0."""

import contextlib
import signal
from collections.abc import Callable, Sequence

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from vmf_gravity.errors import InputError
from vmf_gravity.ros.node import GravityNode
from vmf_gravity.ros.parameters import launch_overrides, warn_of_unused_files
from vmf_gravity.ros.spinning import spin_some


def main(arguments: Sequence[str], make_node: Callable[..., Node] = GravityNode) -> int:
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    with contextlib.ExitStack() as cleanup:
        try:
            rclpy.init(
                args=["vmf_gravity", *arguments], signal_handler_options=SignalHandlerOptions.NO
            )
            cleanup.callback(rclpy.try_shutdown)
            node = make_node(parameter_overrides=launch_overrides(arguments))
            cleanup.callback(node.destroy_node)
        except InputError:
            raise
        except Exception as error:  # rclpy's errors share no base class.
            raise InputError(
                f"cannot start: {error}. Check the arguments after --ros-args"
            ) from error
        if isinstance(node, GravityNode):
            warn_of_unused_files(node, arguments)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        cleanup.callback(executor.shutdown)
        while not signals:
            if isinstance(node, GravityNode):
                spin_some(executor, node)
            else:
                executor.spin_once(timeout_sec=0.2)
    for number in (signal.SIGINT, signal.SIGTERM):  # A second Ctrl-C must not spoil the exit code.
        signal.signal(number, signal.SIG_IGN)
    return 0
