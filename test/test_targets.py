"""The accuracy targets for yaw and for calibration, measured by the benchmarks.

The benchmarks import third-party packages that apt lacks. A test skips only if one of those is
missing, and imports its benchmark itself, so that any other import error fails it.
"""

import importlib.util

import numpy as np
import pytest

from test.estimation.test_real_data import real
from test.support import DATA, needs_data
from vmf_gravity import run_filter, run_smoother


def needs(*packages):
    missing = [name for name in packages if importlib.util.find_spec(name) is None]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


pytestmark = [needs("ahrs", "imufusion", "vqf"), pytest.mark.filterwarnings("ignore::UserWarning")]
VQF_HEADING = {"broad": (2.29, 2.32), "nexus5": (21.4, 13.0)}
HEADING_RATIOS = {"broad": (0.8, 0.6), "nexus5": (0.3, 0.3)}


def test_random_robots():
    from benchmarks import heading

    table = heading.scores(heading.robot(seed) for seed in range(24))
    medians = np.median(table, axis=0)
    assert (medians[:, 0] < 0.5 * medians[:, 2:].min(axis=1)).all()
    assert (table[..., 1].mean(axis=0) > 0.85).all()


@needs_data
@pytest.mark.parametrize(("column", "method"), [(0, run_filter), (1, run_smoother)])
@pytest.mark.parametrize("name", VQF_HEADING)
def test_heading(name, column, method):
    from benchmarks import heading

    error, cover = np.mean([heading.ours(r, method) for r in real()[name]], axis=0)
    assert error <= HEADING_RATIOS[name][column] * VQF_HEADING[name][column]
    assert cover >= 0.9


@needs_data
@needs("rosbags")
@pytest.mark.parametrize(
    "path",
    ["boat/imu.csv", "recordings/db3_turtlebot_false_bias", "recordings/mcap_jazzy_turtlebot3"],
)
def test_yaw_without_a_compass_is_as_good_as_the_bare_gyros(path):
    from benchmarks import drift

    table = np.array(drift.scores(drift.from_device(DATA / path)))
    assert (table[:, 3] <= drift.allowed(table)).all()
    assert (table[:, 4] >= 0.95).all()


@needs_data
@pytest.mark.parametrize("name", ["euroc", "kitti", "nanobench"])
def test_calibration_on_a_flight_or_a_drive_does_no_harm(name):
    from benchmarks import calibration

    recordings = real()[name]
    before = np.array([calibration.tilt_error(r) for r in recordings])
    assert (
        calibration.ratios(
            calibration.cross_validate(recordings, calibration.tilt_error), before
        ).max()
        <= 1.05
    )


def test_calibration_does_no_harm_to_sound_robots():
    """`make accuracy` tries 200."""
    from benchmarks import calibration

    assert not {
        seed: found for seed in range(20) if (found := calibration.harm(calibration.robot(seed)))
    }
