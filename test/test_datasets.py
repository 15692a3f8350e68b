"""The benchmark's reader of recordings with truth."""

import numpy as np
from scipy.io import savemat

from benchmarks import datasets


def test_broad_files_are_scored_only_in_motion_and_where_tracked(tmp_path):
    rolled = np.tile([np.cos(0.25), np.sin(0.25), 0, 0], (4, 1))  # By 0.5 rad, as w, x, y, z.
    rolled[2] = np.nan
    trial = {
        "imu_gyr": np.zeros((4, 3)),
        "imu_acc": np.ones((4, 3)),
        "opt_quat": rolled,
        "movement": np.array([[0], [1], [1], [1]], dtype=np.uint8),
        "sampling_rate": 200.0,
    }
    savemat(tmp_path / "01_trial.mat", trial)
    (recording,) = datasets.read_folder(tmp_path)["broad"]
    up, unscored = [0, np.sin(0.5), np.cos(0.5)], [np.nan] * 3
    np.testing.assert_allclose(recording.up, [unscored, up, unscored, up], atol=1e-12)
    np.testing.assert_allclose(recording.t, [0, 0.005, 0.01, 0.015])
