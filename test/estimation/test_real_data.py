"""The accuracy targets, on the recordings with truth where they are present."""

import numpy as np
import pytest

from benchmarks import datasets
from test.support import DATA, needs_data, quietly
from vmf_gravity import run_filter, run_smoother

pytestmark = needs_data
# The better of VQF's two settings, live and offline. benchmarks.accuracy measures them afresh.
VQF = {
    "broad": (0.721, 0.554),
    "euroc": (1.55, 1.11),
    "tumvi": (1.52, 0.96),
    "nanobench": (3.50, 2.47),
    "blackbird": (4.04, 2.17),
    "kitti": (7.01, 6.41),
}


@pytest.mark.parametrize(
    ("column", "method", "mean_ratio", "aided"),
    [(0, run_filter, 0.75, 1.5), (1, run_smoother, 0.65, 1.1)],
)
def test_targets(column, method, mean_ratio, aided):
    errors = {}
    for name, recordings in datasets.read_folder(DATA / "truth").items():
        scores = []
        for r in recordings:
            result = quietly(r.t, r.gyro, r.accel, method, velocity=r.velocity)
            scores.append(
                [
                    datasets.rms_degrees(result.up, r.up),
                    *datasets.calibration(result.up, result.concentration, r.up),
                ]
            )
        errors[name], cover, padding = np.mean(scores, axis=0)
        assert cover >= 0.8, name
        assert padding <= 2.5, name
    ratios = {name: errors[name] / best[column] for name, best in VQF.items()}
    assert max(ratios.values()) <= 1, ratios
    assert np.exp(np.mean(np.log(list(ratios.values())))) <= mean_ratio
    assert errors["kitti+odom"] <= aided
