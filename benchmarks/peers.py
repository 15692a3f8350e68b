"""Other filters. Each takes a Recording and returns up in the IMU frame."""

import ahrs
import imufusion
import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from benchmarks.datasets import rms_degrees

WIDE_BIAS = {"biasClip": 10.0, "biasSigmaInit": 5.0}
VQF_SETTINGS = {}, WIDE_BIAS


def _up(wxyz):
    return Rotation.from_quat(np.asarray(wxyz)[:, [1, 2, 3, 0]]).inv().apply([0, 0, 1])


def vqf_orientation(recording, mag=None, *, offline=False, **settings):
    """As x, y, z, w. VQF takes a row of zeros for no reading of the field."""
    readings = recording.gyro, recording.accel, None if mag is None else np.nan_to_num(mag)
    if offline:
        result = vqf.offlineVQF(*readings, recording.step, settings)
    else:
        result = vqf.VQF(recording.step, **settings).updateBatch(*readings)
    return result["quat6D" if mag is None else "quat9D"][:, [1, 2, 3, 0]]


def live_vqf(recording, **settings):
    return Rotation.from_quat(vqf_orientation(recording, **settings)).inv().apply([0, 0, 1])


def offline_vqf(recording, **settings):
    return live_vqf(recording, offline=True, **settings)


def best_vqf(recordings, method):
    """The mean error of the better of VQF's two settings on this dataset."""
    return min(
        np.mean(
            [rms_degrees(method(recording, **settings), recording.up) for recording in recordings]
        )
        for settings in VQF_SETTINGS
    )


def madgwick(recording):
    result = ahrs.filters.Madgwick(recording.gyro, recording.accel, Dt=recording.step, gain=0.1)
    return _up(result.Q)


def fusion(recording):
    """Imufusion with its default settings."""
    estimator = imufusion.Ahrs()
    estimator.set_sample_period(recording.step)
    quaternions = []
    for gyro, accel in zip(np.degrees(recording.gyro), recording.accel / 9.81, strict=True):
        estimator.update_no_magnetometer(gyro, accel)
        quaternions.append(np.array(estimator.get_quaternion()))
    return _up(quaternions)
