"""Compile the kernels ahead of their use."""

from __future__ import annotations

import numpy as np

from vmf_gravity.compiler import kernels as _jit
from vmf_gravity.estimation import filter as forward
from vmf_gravity.estimation import smoother
from vmf_gravity.estimation.engine import Engine, Samples
from vmf_gravity.messages import conventions
from vmf_gravity.settings.groups import Config, OutputOptions

LIVE_KERNELS = (forward.run, conventions.take_readings, conventions.fill_bodies)


def _samples() -> Samples:
    return Samples(np.linspace(0, 0.4, 5), np.zeros((5, 3)), np.tile([0.0, 0.0, 9.81], (5, 1)))


def live_is_ready() -> bool:
    return all(kernel.is_ready() for kernel in LIVE_KERNELS)


def smoother_is_ready() -> bool:
    return smoother.smooth_blocks.is_ready()


def load_live() -> None:
    """Compile, or load from the cache, all that the node calls."""
    engine, samples, imu = Engine(Config()), _samples(), np.zeros((5, conventions.IMU_SIZE))
    rows, options = engine.filter(samples), conventions.pack_options(OutputOptions(), engine)
    conventions.take_readings(imu, samples.gyro, samples.accel)
    conventions.fill_bodies(
        rows, options, imu, np.zeros((5, conventions.GRAVITY_SIZE)), samples.gyro
    )


def compile_all() -> int:
    if not _jit.available():
        print("numba 0.59 or later is absent or disabled, so the estimator runs as plain Python")
        return 0
    load_live()
    for config in (Config(), Config(model="paper")):
        Engine(config).smooth(_samples())
    print("the estimator is compiled and cached")
    return 0


if __name__ == "__main__":
    load_live()
