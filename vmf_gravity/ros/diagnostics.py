"""Report the node's health, on /diagnostics and in the log."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.messages import conventions, layout
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.selector import ImuSelector
from vmf_gravity.ros.service import SmoothingService
from vmf_gravity.ros.topics import TIMEOUT, Input

_REPAIR_WARNING = 5.0  # s for which a repair keeps the level at WARN.
_WIDE_CONE = 10.0  # deg
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Diagnostics:
    def __init__(
        self,
        node: Node,
        live: LiveFilter,
        inputs: Sequence[Input],
        selector: ImuSelector,
        problems: Sequence[Callable[[], str]],
        service: SmoothingService,
    ) -> None:
        """`inputs` are the IMU's topics. Each of `problems` returns a warning, or "" for none."""
        self._node, self._live, self._inputs, self._selector = node, live, inputs, selector
        self._problems, self._service = [selector.problem, *problems], service
        self.samples = self._reported_samples = self._malformed = 0
        self._last_report = self._last_output = time.monotonic()
        self._was_active: dict[str, bool] = {}  # For each input that has ever been active.
        self._logged: set[str] = set()
        self._repairs: dict[str, int] = {}
        self._repaired_at: dict[str, float] = {}
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # On the steady clock, so that silence is reported while simulated time stands still.
        node.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def count_malformed(self, data: bytes) -> None:
        self._malformed += 1
        xcdr2 = len(data) > 1 and data[1] in layout.XCDR2
        cause = layout.XCDR2_ADVICE if xcdr2 else "it is no Imu in plain CDR"
        self._node.get_logger().warning(f"dropping input: {cause}", once=True)

    def _recent_repairs(self, now: float) -> list[str]:
        """Describe the repairs of the last seconds, and log each kind the first time it is made."""
        engine, before, self._repairs = self._live.engine, self._repairs, self._live.engine.repairs
        for name, count in self._repairs.items():
            if name not in before:
                self._node.get_logger().warning(engine.describe(name, count))
            # A steady conversion from g is no fault, once it has been announced.
            if name not in before or (count != before[name] and name != "accel_in_g"):
                self._repaired_at[name] = now
        recent = (name for name, when in self._repaired_at.items() if now - when < _REPAIR_WARNING)
        return [engine.describe(name, self._repairs.get(name, 0)) for name in recent]

    def _input_status(self) -> tuple[bytes, str]:
        for each in self._inputs:
            if each.has_timed_out:
                return _ERROR, f"no input on {each.name}; check the driver, the remapping and QoS"
            if not each.is_active:
                return _WARN, f"waiting for input on {each.name}"
        return _OK, ""

    def _status(self, now: float, cone: float, warnings: list[str]) -> tuple[bytes, str]:
        if (status := self._input_status())[0] != _OK:
            return status
        if self._selector.error:
            return _ERROR, self._selector.error
        if now - self._last_output > TIMEOUT:
            return _ERROR, "no output, since no message is of the IMU that is followed"
        if fault := self._live.engine.model.diagnoses.fault:
            return _ERROR, self._live.engine.advice(list(repairs.ADVICE)[fault])
        if not self._live.row.concentration:
            return _ERROR, "no usable acceleration, so no sign of gravity"
        if not self._live.has_both_sensors:
            return _ERROR, "no usable gyro reading yet, so nothing on imu/data"
        if warnings:
            return _WARN, "; ".join(warnings)
        if cone > _WIDE_CONE:
            return _WARN, f"uncertain: the 95 % cone is {cone:.0f} deg"
        return _OK, "ok"

    def _log_changes(self, problems: list[str]) -> None:
        log = self._node.get_logger()
        for each in self._inputs:
            active, is_known = each.is_active, each.name in self._was_active
            if active and not self._was_active.get(each.name):
                log.info(f"input {'is back' if is_known else 'has arrived'} on {each.name}")
            if active or is_known:
                self._was_active[each.name] = active
        level, no_input = self._input_status()
        current = {no_input if level == _ERROR else "", self._selector.error, *problems} - {""}
        for problem in current - self._logged:
            log.warning(problem)
        self._logged = current

    def _yaw_source(self) -> str:
        heading = self._live.engine.heading
        if not self._live.use_mag:
            return "relative"
        if heading.disturbed:
            return "carried by the gyro, as the field is disturbed"
        return "from north" if self._live.has_north() else "north has not been seen"

    def _report(self) -> None:
        now, row = time.monotonic(), self._live.row
        rate = (self.samples - self._reported_samples) / max(now - self._last_report, 1e-3)
        self._reported_samples, self._last_report = self.samples, now
        self._last_output = now if rate else self._last_output
        cone = float(np.degrees(vmf.cone(np.asarray(row.concentration))))
        problems = [text for problem in self._problems if (text := problem())]
        level, message = self._status(now, cone, self._recent_repairs(now) or problems)
        self._log_changes(problems)
        if not self._publisher.get_subscription_count():
            return
        silent_since = min(max(each.last_arrival, each.created) for each in self._inputs)
        values = {
            "input topic": " ".join(each.name for each in self._inputs),
            "input rate (Hz)": f"{rate:.1f}",
            "silence (s)": f"{now - silent_since:.1f}",
            "samples": self.samples,
            "malformed messages": self._malformed,
            "uncertainty, 95 % cone (deg)": f"{cone:.2f}",
            "yaw": self._yaw_source(),
            "yaw sigma (deg)": f"{math.degrees(conventions.yaw_sigma(row.yaw_variance)):.2f}",
            "gyro bias (rad/s)": " ".join(f"{value:+.5f}" for value in row.gyro_bias),
            "at rest": bool(row.rest),
            "compiled": self._live.engine.compiled,
            "smooth_bag": self._service.progress,
            "repairs": sum(self._repairs.values()),
        } | {f"repairs: {name}": count for name, count in self._repairs.items()}
        if self._live.use_mag and (iron := self._live.engine.hard_iron):
            values["hard iron, as mag_bias"] = " ".join(f"{value:+.3e}" for value in iron)
        status = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()[1:]}: gravity estimate",
            message=message,
            hardware_id=self._live.frame or "imu",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
