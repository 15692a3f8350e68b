"""The vmf_gravity node: wires the inputs, the filter, the outputs and the services together."""

import atexit
import contextlib
import functools
import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from vmf_gravity.errors import InputError
from vmf_gravity.messages import layout
from vmf_gravity.messages.layout import ACCEL, GYRO
from vmf_gravity.ros.aids import MagInput, OdometryInput
from vmf_gravity.ros.compiling import BackgroundCompiler
from vmf_gravity.ros.diagnostics import Diagnostics
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.mounts import Mounts
from vmf_gravity.ros.outputs import Outputs
from vmf_gravity.ros.parameters import Parameters
from vmf_gravity.ros.selector import ImuSelector
from vmf_gravity.ros.service import SmoothingService
from vmf_gravity.ros.topics import Input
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
            self._connect()
        except BaseException:
            self.destroy_node()
            raise

    def destroy_node(self) -> None:
        self._cleanup.close()
        super().destroy_node()

    def _connect(self) -> None:
        parameters = Parameters(self, self._on_settings)
        settings, self._compiler = parameters.settings, None
        if settings.node.use_numba:
            self._compiler = BackgroundCompiler(self.get_logger())
            self._cleanup.callback(self._compiler.close)
        else:
            self.get_logger().info("running as plain Python, since use_numba is false")
        self._live = live = LiveFilter(settings)
        self._mounts = mounts = Mounts(self)
        self._outputs = Outputs(self, live, mounts)
        self._selector = ImuSelector(live, mounts)
        self.mag = MagInput(self, live, mounts, hint="use_mag" not in parameters.given)
        problems = [self.mag.problem, self._outputs.problem]
        if settings.node.use_odom:
            problems.append(OdometryInput(self, live, mounts).problem)
        self._service = SmoothingService(self, parameters)
        self._cleanup.callback(self._service.close)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._poll()
        self.create_timer(0.2, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))

        # Of two messages that come together, the one that was subscribed to first is taken first.
        split: dict[int | None, str] = {ACCEL: "imu/accel", GYRO: "imu/gyro"}
        topics = split if settings.node.split_input else {None: "imu/data_raw"}
        self._inputs = {
            only: Input(self, Imu, topic, functools.partial(self._on_imu, only))
            for only, topic in topics.items()
        }
        inputs = list(reversed(self._inputs.values()))  # Messages and logs name the gyro's first.
        self._diagnostics = Diagnostics(self, live, inputs, self._selector, problems, self._service)
        self._refuse_feedback()
        self._subscribe_for(settings)
        self.get_logger().info(f"listening on {' and '.join(each.name for each in inputs)}")

    def _refuse_feedback(self) -> None:
        inputs = {subscription.topic_name for subscription in self.subscriptions}
        for topic in inputs & {publisher.topic_name for publisher in self.publishers}:
            if topic != "/parameter_events":
                raise InputError(
                    f"{topic} is both an input and an output, so the node would feed on its own "
                    "messages. Rename the output, as with output_topic:=imu/filtered for the "
                    "launch file, or -r imu/data:=imu/filtered after --ros-args"
                )

    def _poll(self) -> None:
        """Do the work that is too slow, or too rare, to do for each message."""
        if self._compiler and self._compiler.ready:
            self._live.use_compiled_code()
        self.mag.poll()
        self._outputs.poll()
        self._service.poll()
        self._selector.refresh()
        self._use_sim_time = self.get_parameter("use_sim_time").value

    def _on_imu(self, only: int | None, data: bytes) -> None:
        """With split input, `only` is the sensor that the topic holds: GYRO or ACCEL."""
        if (message := layout.split(data, layout.IMU_SIZE)) is None:
            self._diagnostics.count_malformed(data)
            return
        now = self._inputs[only].last_arrival = time.monotonic()
        accepts = self._selector.accepts_accel if only == ACCEL else self._selector.accepts
        if accepts(message):
            arrival = self.get_clock().now().nanoseconds * 1e-9 if self._use_sim_time else now
            self._live.update(message, arrival, only)
            if only != ACCEL:
                self._diagnostics.samples += 1
                self._outputs.publish()

    def _subscribe_for(self, settings: Settings) -> None:
        if settings.input.use_mag or settings.output.output_frame:
            self._mounts.listen()
        if settings.input.use_mag:
            self.mag.subscribe()

    def _on_settings(self, settings: Settings) -> None:
        self._subscribe_for(settings)  # It may refuse, so it comes before any change.
        self._live.configure(settings)
        self._selector.configure()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._selector.reset()
        response.success, response.message = True, "the attitude and the biases are forgotten"
        return response
