"""~/smooth_bag: smooth a recording in another process, while live output goes on."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from vmf_gravity.errors import InputError
from vmf_gravity.job import Job, default_output
from vmf_gravity.ros.parameters import Parameters
from vmf_gravity.worker import Worker

_NICENESS = 10  # The live filter comes first.


class SmoothingService:
    def __init__(self, node: Node, parameters: Parameters) -> None:
        self._node, self._parameters = node, parameters
        self._root = Path(node.get_parameter("smooth.root").value).resolve()
        if not self._root.is_dir():
            raise InputError(
                f"parameter smooth.root is {self._root}, but must be an existing folder"
            )
        self._running: tuple[Worker, Future] | None = None
        # While a call waits, a group of its own keeps it from holding up other callbacks.
        node.create_service(
            Trigger, "~/smooth_bag", self._on_call, callback_group=ReentrantCallbackGroup()
        )
        node.create_timer(0.2, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _job(self) -> Job:
        given, output = (
            self._node.get_parameter(name).value for name in ("smooth.input", "smooth.output")
        )
        if not given:
            raise InputError("the parameter smooth.input is empty; set it to the recording's path")
        settings, source = self._parameters.settings, self._root / given
        beside = source.parents[1] if source.name == "metadata.yaml" else source.parent
        target = (
            self._root / output
            if output
            else default_output(source, beside, settings.smooth.format)
        )
        job = Job(source, target, settings, root=self._root)
        for path in (source, target):  # The worker checks again, and checks each file in the bag.
            job.confine(path)
        return job

    async def _on_call(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        summary: dict[str, Any]
        try:
            if self._running:
                raise InputError(
                    f"busy with {self._running[0].job.input}; call again when that is done"
                )
            finished = Future(executor=self._node.executor)
            self._running = Worker(self._job(), _NICENESS), finished
        except (InputError, OSError, ValueError, RuntimeError) as error:
            paths = {
                name: self._node.get_parameter(f"smooth.{name}").value
                for name in ("input", "output")
            }
            summary = paths | {"error": str(error)}
        else:
            summary = await finished
        response.success, response.message = "error" not in summary, json.dumps(summary)
        self._node.get_logger().info(f"smooth_bag: {response.message}")
        return response

    def _poll(self) -> None:
        if self._running and self._running[0].done:
            (worker, finished), self._running = self._running, None
            finished.set_result(worker.finish())

    def close(self) -> None:
        if self._running:
            self._running[0].finish()
