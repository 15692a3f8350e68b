"""Say how the node is doing, on /diagnostics and in the log."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.messages import conventions
from vmf_gravity.ros.intake import Intake
from vmf_gravity.ros.live import LiveFilter
from vmf_gravity.ros.service import SmoothingService

_SILENCE = 2.0  # s without input that is an error.
_DISCOVERY = 10.0  # s after the start in which drivers come up and DDS finds them.
_PATIENCE = 5.0  # s for which a repair is a warning.
_WIDE_CONE = 10.0  # deg
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Part(Protocol):
    @property
    def problem(self) -> str: ...


class Health:
    def __init__(
        self,
        node: Node,
        live: LiveFilter,
        topics: Sequence[str],
        intake: Intake,
        parts: Sequence[Part],
        service: SmoothingService,
    ) -> None:
        """`topics` are the resolved inputs."""
        self._node, self._live, self._topics, self._intake = node, live, topics, intake
        self._others: list[Part] = [intake, *parts]
        self._service, self._flowing = service, [False] * len(topics)
        self.received = [0] * len(topics)
        self.heard = [-math.inf] * len(topics)
        self._started = self._checked = self._answered = time.monotonic()
        self._counted, self._logged = 0, set[str]()
        self._arrived: set[str] = set()
        self._repairs: dict[str, int] = {}
        self._repaired_at: dict[str, float] = {}
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # On the steady clock, so that silence is reported while simulated time stands still.
        node.create_timer(1.0, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _note_repairs(self, now: float) -> None:
        found = self._live.engine.repairs
        for name, count in found.items():
            if name not in self._repairs:
                self._node.get_logger().warning(self._live.engine.describe(name, count))
            # A steady conversion from g is no fault, once it has been announced.
            if count != self._repairs.get(name) and not (
                name == "accel_in_g" and name in self._repairs
            ):
                self._repaired_at[name] = now
        self._repairs = found

    def _problems(self) -> list[str]:
        return [problem for other in self._others if (problem := other.problem)]

    def _silence(self, now: float) -> tuple[bytes, str] | None:
        for topic, heard in zip(self._topics, self.heard, strict=True):
            if now - heard > _SILENCE:
                if heard < 0 and now - self._started < _DISCOVERY:
                    return _WARN, f"waiting for input on {topic}"
                return _ERROR, f"no input on {topic}; check the driver, the remapping and QoS"
        return None

    def _judge(self, now: float, cone: float) -> tuple[bytes, str]:
        if silence := self._silence(now):
            return silence
        if self._intake.blocked:
            return _ERROR, self._intake.blocked
        if now - self._answered > _SILENCE:
            return _ERROR, "no output, since no message is of the IMU that is followed"
        if fault := self._live.engine.model.diagnoses.fault:
            return _ERROR, self._live.engine.advice(list(repairs.ADVICE)[fault])
        if not self._live.row.concentration:
            return _ERROR, "no usable acceleration, so no sign of gravity"
        if not self._live.is_whole:
            return _ERROR, "no usable gyro reading yet, so nothing on imu/data"
        if recent := [name for name, when in self._repaired_at.items() if now - when < _PATIENCE]:
            return _WARN, "; ".join(
                self._live.engine.describe(name, self._repairs.get(name, 0)) for name in recent
            )
        if problems := self._problems():
            return _WARN, "; ".join(problems)
        return (
            (_WARN, f"uncertain: the 95 % cone is {cone:.0f} deg")
            if cone > _WIDE_CONE
            else (_OK, "ok")
        )

    def _log_changes(self, now: float) -> None:
        log = self._node.get_logger()
        for index, (topic, heard) in enumerate(zip(self._topics, self.heard, strict=True)):
            flowing = now - heard <= _SILENCE
            if flowing and not self._flowing[index]:
                log.info(
                    f"input {'is back' if topic in self._arrived else 'has arrived'} on {topic}"
                )
                self._arrived.add(topic)
            self._flowing[index] = flowing
        level, silence = self._silence(now) or (_OK, "")
        lasting = {silence if level == _ERROR else "", self._intake.blocked, *self._problems()} - {
            ""
        }
        for problem in lasting - self._logged:
            log.warning(problem)
        self._logged = lasting

    def _yaw(self) -> str:
        heading = self._live.engine.heading
        if not self._live.north:
            return "relative"
        if heading.disturbed:
            return "carried by the gyro, as the field is disturbed"
        return "from north" if heading.bank.has_north else "north has not been seen"

    def _report(self) -> None:
        now, row = time.monotonic(), self._live.row
        rate = (self.received[0] - self._counted) / max(now - self._checked, 1e-3)
        self._counted, self._checked = self.received[0], now
        self._answered = now if rate else self._answered
        self._note_repairs(now)
        cone = float(np.degrees(vmf.cone(np.asarray(row.concentration))))
        level, message = self._judge(now, cone)
        self._log_changes(now)
        if not self._publisher.get_subscription_count():
            return
        values = {
            "input topic": " ".join(self._topics),
            "input rate (Hz)": f"{rate:.1f}",
            "silence (s)": f"{now - max(min(self.heard), self._started):.1f}",
            "samples": self.received[0],
            "malformed messages": self._intake.malformed,
            "uncertainty, 95 % cone (deg)": f"{cone:.2f}",
            "yaw": self._yaw(),
            "yaw sigma (deg)": f"{math.degrees(conventions.yaw_sigma(row.yaw_variance)):.2f}",
            "gyro bias (rad/s)": " ".join(f"{value:+.5f}" for value in row.gyro_bias),
            "at rest": bool(row.rest),
            "compiled": self._live.engine.compiled,
            "smooth_bag": self._service.progress,
            "repairs": sum(self._repairs.values()),
        } | {f"repairs: {name}": count for name, count in self._repairs.items()}
        if self._live.north and (iron := self._live.engine.hard_iron):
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
