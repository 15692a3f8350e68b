"""~/smooth_bag: smooth a recording in another process, while live output goes on."""

import contextlib
import json
import time
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from vmf_gravity.errors import InputError
from vmf_gravity.offline.job import Job, default_output
from vmf_gravity.offline.worker import Worker
from vmf_gravity.ros.parameters import Parameters

_DELIVERY = 0.3  # s for DDS to deliver the last answer before the node exits.


class SmoothingService:
    def __init__(self, node: Node, parameters: Parameters) -> None:
        self._node, self._parameters = node, parameters
        self._root = Path(node.get_parameter("smooth.root").value).resolve()
        if not self._root.is_dir():
            raise InputError(
                f"parameter smooth.root is {self._root}, but must be an existing folder"
            )
        self._worker: Worker | None = None
        self._caller: Any = None  # The id of the request that the worker serves.
        # A callback that waited for the worker would hold up the live filter. So `_on_call`
        # replaces send_response, which is given the caller's id, and `poll` answers later.
        service = node.create_service(Trigger, "~/smooth_bag", lambda _, response: response)
        self._send, service.send_response = service.send_response, self._on_call
        node.create_service(Trigger, "~/cancel_smoothing", self._on_cancel)

    def _job(self, given: str, output: str) -> Job:
        if not given:
            raise InputError("the parameter smooth.input is empty; set it to the recording's path")
        settings, source = self._parameters.settings, self._root / given
        if output:
            target = self._root / output
        else:
            folder = source.parents[1] if source.name == "metadata.yaml" else source.parent
            target = default_output(source, folder, settings.smooth.format)
        job = Job(source, target, settings, root=self._root)
        for path in (source, target):  # The worker checks again, and checks each file in the bag.
            job.confine(path)
        return job

    def _on_call(self, _: Trigger.Response, caller: Any) -> None:
        given, output = (self._node.get_parameter(f"smooth.{x}").value for x in ("input", "output"))
        try:
            if busy := self._worker:
                raise InputError(f"busy with {busy.job.input}; call again when that is done")
            self._worker, self._caller = Worker(self._job(given, output), background=True), caller
        except (InputError, OSError, ValueError, RuntimeError) as error:
            self._answer(caller, {"input": given, "output": output, "error": str(error)})

    def poll(self) -> None:
        if self._worker and self._worker.done:
            self._answer(self._caller, self._finish())

    def _finish(self) -> dict[str, Any]:
        """Stop the worker, and return its summary, which is empty if there is no worker."""
        worker, self._worker = self._worker, None
        return worker.finish() if worker else {}

    def _on_cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if summary := self._finish():
            self._answer(self._caller, summary)
        response.success = summary.get("error") == "cancelled"
        response.message = "cancelled" if response.success else "nothing is being smoothed"
        return response

    @property
    def progress(self) -> str:
        return f"{self._worker.job.input.name}: {self._worker.progress}" if self._worker else "idle"

    def _answer(self, caller: Any, summary: dict[str, Any]) -> None:
        response = Trigger.Response(success="error" not in summary, message=json.dumps(summary))
        self._send(response, caller)
        if self._node.context.ok():
            self._node.get_logger().info(f"smooth_bag: {response.message}")

    def close(self) -> None:
        """Stop a running job, and answer its caller."""
        if summary := self._finish():
            if summary.get("error") == "cancelled":
                summary["error"] = "cancelled, since the node is shutting down; nothing was written"
            with contextlib.suppress(Exception):  # A user's program may have shut ROS down already.
                self._answer(self._caller, summary)
                time.sleep(_DELIVERY)
