"""Every fault through one node, which is reset between them."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not available")

from sensor_msgs.msg import Imu

from test import faults
from test.ros.harness import Probe, values
from test.ros.test_node import concentrations, serialised, ups
from vmf_gravity import Config


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    probe = Probe(tmp_path_factory.mktemp("faults"))
    probe.start()
    yield probe, probe.gravity(), probe.listen(Imu, "imu/data", raw=True), probe.publisher(), {}
    probe.close()


@pytest.mark.parametrize("make", faults.CASES)
def test_fault(shared, make):
    (probe, gravity, data, publisher, totals), case = shared, make()
    units = {name: getattr(Config, name) for name in ("gyro_unit", "accel_unit")}
    assert all(result.successful for result in probe.set(units | case.settings))
    assert probe.call("reset").success
    gravity.clear()
    data.clear()
    probe.play(publisher, serialised(case.t, case.gyro, case.accel, 0), gravity)
    before, samples = dict(totals), str(int(totals.get("samples", 0)) + len(case.t))
    totals.clear()
    totals.update(values(probe.status(lambda s: values(s)["samples"] == samples)))
    changed = (key for key in totals if totals[key] != before.get(key))
    repairs = [key.removeprefix("repairs: ") for key in changed if key.startswith("repairs: ")]
    case.check(ups(gravity), concentrations(gravity), repairs)
    assert all(probe.log.count(f" {name} (") == 1 for name in repairs)
    usable = [np.isfinite(half).all(axis=1).argmax() for half in (case.gyro, case.accel)]
    probe.wait(lambda: len(data) == len(case.t) - max(usable))
    bodies = np.array([np.frombuffer(message[28:324]) for message in data])
    assert np.abs(bodies).max() < 1e4
    assert np.median(np.linalg.norm(bodies[:, 25:28], axis=1)) > 8
