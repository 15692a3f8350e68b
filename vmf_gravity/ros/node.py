"""The vmf_gravity node: wires the inputs, the filter, the outputs and the services together."""

from __future__ import annotations

import atexit
import contextlib
import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from vmf_gravity.errors import InputError
from vmf_gravity.messages.layout import ACCEL, GYRO
from vmf_gravity.ros import qos
from vmf_gravity.ros.aids import MagInput, OdometryInput
from vmf_gravity.ros.compiling import BackgroundCompiler
from vmf_gravity.ros.health import Health, Part
from vmf_gravity.ros.intake import Intake
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts
from vmf_gravity.ros.outputs import Outputs
from vmf_gravity.ros.parameters import Parameters
from vmf_gravity.ros.service import SmoothingService
from vmf_gravity.settings.files import NODE_NAME
from vmf_gravity.settings.parameters import Settings


class GravityNode(Node):  # type: ignore[misc]
    """It takes the arguments of any rclpy node, and runs on any executor."""

    def __init__(self, node_name: str = NODE_NAME, **options: Any) -> None:
        self._cleanup = contextlib.ExitStack()
        super().__init__(node_name, **options)
        # A program that never destroys the node must not leave its processes behind.
        atexit.register(self._cleanup.close)
        self._cleanup.callback(atexit.unregister, self._cleanup.close)
        try:
            self._connect(self._cleanup)
        except BaseException:
            self.destroy_node()
            raise

    def destroy_node(self) -> None:
        self._cleanup.close()
        super().destroy_node()

    def _connect(self, cleanup: contextlib.ExitStack) -> None:
        parameters = Parameters(self, self._on_settings)
        settings = parameters.settings
        background = BackgroundCompiler(self.get_logger()) if settings.node.use_numba else None
        if background:
            cleanup.callback(background.close)
        else:
            self.get_logger().info("running as plain Python, since use_numba is false")
        self._live = LiveFilter(settings, lambda: bool(background and background.ready))
        self._mounts = mounts = Mounts(self)
        self._outputs = Outputs(self, self._live, settings.node, mounts)
        self._intake = Intake(self, self._live, mounts)
        self.mag = MagInput(self, self._live, mounts, decided="use_mag" in parameters.given)
        parts: list[Part] = [self.mag, self._outputs]
        if settings.node.use_odom:
            parts.append(OdometryInput(self, self._live, mounts))
        self._keep_house()
        self.create_timer(0.2, self._keep_house, clock=Clock(clock_type=ClockType.STEADY_TIME))
        service = SmoothingService(self, parameters)
        cleanup.callback(service.close)
        self.create_service(Trigger, "~/reset", self._on_reset)

        # Of two messages that come together, the one that was subscribed to first is taken first.
        split = {"imu/accel": self._on_accel, "imu/gyro": self._on_gyro}
        inputs = split if settings.node.split_input else {"imu/data_raw": self._on_imu}
        topics = [
            self.create_subscription(Imu, topic, callback, raw=True, **qos.for_input()).topic_name
            for topic, callback in inputs.items()
        ]
        topics.reverse()  # For `Health`, the one that outputs follow comes first.
        self._health = Health(self, self._live, topics, self._intake, parts, service)
        self._refuse_feedback()
        self._subscribe_for(settings)
        self.get_logger().info(f"listening on {' and '.join(topics)}")

    def _refuse_feedback(self) -> None:
        inputs = {subscription.topic_name for subscription in self.subscriptions}
        for topic in inputs & {publisher.topic_name for publisher in self.publishers}:
            if topic != "/parameter_events":
                raise InputError(
                    f"{topic} is both an input and an output, so the node would feed on its own "
                    "messages. Rename the output, as with output_topic:=imu/filtered for the "
                    "launch file, or -r imu/data:=imu/filtered after --ros-args"
                )

    def _keep_house(self) -> None:
        self._live.change_over()
        self.mag.update()
        if self._outputs.waiting and not self.mag.is_awaited():
            self._outputs.release()
        self._intake.refresh()
        self._simulated = self.get_parameter("use_sim_time").value

    def _receive(self, data: bytes, source: int) -> float | None:
        """Load a message that is to be filtered, and return when it came."""
        if (message := self._intake.parse(data)) is None:
            return None
        now = self._health.heard[source] = time.monotonic()
        if not (self._intake.accepts_accel(message) if source else self._intake.accepts(message)):
            return None
        self._live.load(message)
        self._health.received[source] += 1
        return self.get_clock().now().nanoseconds * 1e-9 if self._simulated else now

    def _publish(self) -> None:
        self._live.hold()
        self._outputs.publish(wait=self.mag.is_awaited())

    def _on_imu(self, data: bytes) -> None:
        if (now := self._receive(data, 0)) is not None:
            self._live.step(now)
            self._publish()

    def _on_gyro(self, data: bytes) -> None:
        if (now := self._receive(data, 0)) is not None:
            self._live.keep_only(GYRO)
            self._live.step(now)
            self._live.pair_with_accel()
            self._publish()

    def _on_accel(self, data: bytes) -> None:
        if (now := self._receive(data, 1)) is not None:
            self._live.keep_only(ACCEL)
            self._live.step(now)
            self._live.hold()

    def _subscribe_for(self, settings: Settings) -> None:
        if settings.input.use_mag or settings.output.output_frame:
            self._mounts.listen()
        if settings.input.use_mag:
            self.mag.subscribe()

    def _on_settings(self, settings: Settings) -> None:
        self._subscribe_for(settings)  # It may refuse, so it comes before any change.
        self._live.configure(settings)
        self._intake.configure()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._intake.reset()
        response.success, response.message = True, "the attitude and the biases are forgotten"
        return response
