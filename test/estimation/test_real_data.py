"""The accuracy targets, on the recordings with truth where they are present."""

import functools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import alarms, datasets
from test.support import DATA, needs_data, quietly
from vmf_gravity import Config, run_filter, run_smoother
from vmf_gravity.estimation.rows import Samples
from vmf_gravity.offline.calibration.solve import calibrate

pytestmark = [needs_data, pytest.mark.filterwarnings("ignore::UserWarning")]
BOTH = pytest.mark.parametrize(("column", "method"), [(0, run_filter), (1, run_smoother)])
# RMS degrees of VQF's better setting, live and offline. `make accuracy` measures them again.
VQF = {
    "broad": (0.721, 0.554),
    "euroc": (1.55, 1.11),
    "tumvi": (1.52, 0.96),
    "nanobench": (3.50, 2.47),
    "blackbird": (4.04, 2.17),
    "kitti": (7.01, 6.41),
    "hipnuc": (4.22, 3.91),
    "nexus5": (2.69, 1.90),
    "phantom": (5.40, 2.48),
    "penn": (4.95, 2.50),
    "tstick": (0.35, 0.28),
    "tstickclip": (32.1, 20.0),
}
# Known misses of the target for the cone's width, which must not grow.
TOO_WIDE = {("tstickclip", 0): 3.0, ("penn", 1): 6.2, ("phantom", 1): 6.2}
# penn's gyro freezes but keeps jittering, which looks like a steady turn, and so is integrated.
TOO_LARGE = {("penn", 0): 1.06}


@functools.cache
def real():
    return datasets.read_folder(DATA / "truth", DATA / "more_truth")


def scores(recordings, method, **options):
    """The means of: RMS error, share inside the cone, and predicted over real median error."""
    rows = []
    for r in recordings:
        result = quietly(r.t, r.gyro, r.accel, method, velocity=r.velocity, **options)
        cone = datasets.calibration(result.up, result.concentration, r.up)
        rows.append([datasets.rms_degrees(result.up, r.up), *cone])
    return np.mean(rows, axis=0)


@BOTH
def test_tilt(column, method):
    errors = {}
    for name, recordings in real().items():
        errors[name], coverage, overestimate = scores(recordings, method)
        assert coverage >= 0.85, name
        assert overestimate <= TOO_WIDE.get((name, column), 2.5), name
    ratios = {name: errors[name] / best[column] for name, best in VQF.items()}
    for name, ratio in ratios.items():
        assert ratio <= TOO_LARGE.get((name, column), 1.03), name
    assert np.exp(np.mean(np.log(list(ratios.values())))) <= (0.55, 0.47)[column]
    assert errors["kitti+odom"] <= (1.5, 1.1)[column]


@pytest.mark.parametrize("name", ["broad", "euroc", "tumvi"])
def test_no_live_step_exceeds_the_gyros(name):
    for r in real()[name]:
        result = quietly(r.t, r.gyro, r.accel)
        pose = Rotation.from_quat(result.orientation)
        step = (pose[:-1].inv() * pose[1:]).magnitude()
        excess = step - np.linalg.norm(r.gyro[1:], axis=1) * np.diff(r.t)
        assert np.degrees(excess[r.t[1:] > r.t[0] + 5]).max() < 0.1


def test_no_sound_sensor_is_blamed():
    for name, recordings in real().items():
        for r in recordings if name not in {"penn", "tstickclip"} else []:
            assert not alarms.blamed(r), name


@pytest.mark.versions
def test_calibration_restores_the_accuracy_of_a_cheap_sensor():
    first, *others = datasets.cheapened(real()["broad"])
    config = Config(**calibrate(Samples(first.t, first.gyro, first.accel), Config()).settings())
    unspoilt = scores(real()["broad"][1:], run_filter)[0]
    assert scores(others, run_filter, config=config)[0] <= 1.2 * unspoilt
