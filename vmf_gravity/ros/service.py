"""~/smooth_bag: smooth a recording in another process, while live output goes on."""

from __future__ import annotations

import contextlib
import json
import time
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from vmf_gravity.errors import InputError
from vmf_gravity.offline.job import Job, default_output
from vmf_gravity.offline.worker import Worker
from vmf_gravity.ros.parameters import Parameters

_DELIVERY = 0.3  # s for DDS to pass a last answer on.


class SmoothingService:
    def __init__(self, node: Node, parameters: Parameters) -> None:
        self._node, self._parameters = node, parameters
        self._root = Path(node.get_parameter("smooth.root").value).resolve()
        if not self._root.is_dir():
            raise InputError(
                f"parameter smooth.root is {self._root}, but must be an existing folder"
            )
        self._running: tuple[Worker, Any] | None = None  # The worker, and whom to answer.
        # A callback that waited for the worker would hold up the live filter.
        # The executor passes the caller's id to send_response: start there, and answer later.
        service = node.create_service(Trigger, "~/smooth_bag", lambda _, response: response)
        self._send, service.send_response = service.send_response, self._on_call
        node.create_service(Trigger, "~/cancel_smoothing", self._on_cancel)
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

    def _on_call(self, _: Trigger.Response, caller: Any) -> None:
        try:
            if self._running:
                raise InputError(
                    f"busy with {self._running[0].job.input}; call again when that is done"
                )
            self._running = Worker(self._job(), background=True), caller
        except (InputError, OSError, ValueError, RuntimeError) as error:
            paths = {
                name: self._node.get_parameter(f"smooth.{name}").value
                for name in ("input", "output")
            }
            self._answer(caller, paths | {"error": str(error)})

    def _poll(self) -> None:
        if self._running and self._running[0].done:
            self._finish()

    def _finish(self) -> dict[str, Any]:
        if not self._running:
            return {}
        (worker, caller), self._running = self._running, None
        summary = worker.finish()
        self._answer(caller, summary)
        return summary

    def _on_cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._finish().get("error") == "cancelled"
        response.message = "cancelled" if response.success else "nothing is being smoothed"
        return response

    @property
    def progress(self) -> str:
        if not self._running:
            return "idle"
        return f"{self._running[0].job.input.name}: {self._running[0].progress}"

    def _answer(self, caller: Any, summary: dict[str, Any]) -> None:
        response = Trigger.Response(success="error" not in summary, message=json.dumps(summary))
        self._send(response, caller)
        if self._node.context.ok():
            self._node.get_logger().info(f"smooth_bag: {response.message}")

    def close(self) -> None:
        """Tell a caller who still waits."""
        if not self._running:
            return
        (worker, caller), self._running = self._running, None
        if (summary := worker.finish()).get("error") == "cancelled":
            summary["error"] = "cancelled, since the node is shutting down; nothing was written"
        with contextlib.suppress(Exception):  # A user's program may have shut ROS down already.
            self._answer(caller, summary)
            time.sleep(_DELIVERY)
