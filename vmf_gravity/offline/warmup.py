"""Compile the kernels ahead of their use."""

import numpy as np

from vmf_gravity.compiler import table
from vmf_gravity.estimation import steps
from vmf_gravity.estimation.engine import Engine
from vmf_gravity.estimation.heading.filter import run_heading
from vmf_gravity.estimation.rows import Samples, Screened
from vmf_gravity.estimation.screening.repairs import ADVICE
from vmf_gravity.estimation.screening.stamps import Stamps
from vmf_gravity.messages import conventions, layout
from vmf_gravity.settings.groups import Config, OutputOptions

_MODELS = (Config(), Config(model="paper"))


def _samples() -> Samples:
    accel = np.tile([0.0, 0.0, 9.81], (5, 1))
    return Samples(np.linspace(0, 0.4, 5), np.zeros((5, 3)), accel, mag=np.ones((5, 3)))


def live_is_ready() -> bool:
    kernels = [steps.run_model, steps.run_paper, run_heading, conventions.take_readings]
    kernels += [conventions.hold_readings, conventions.fill_imu, conventions.fill_gravity]
    return all(kernel.is_cached() for kernel in kernels)  # type: ignore[attr-defined]


def load_live() -> None:
    """Compile, or load from the cache, all that the node calls."""
    samples, imu = _samples(), np.zeros((5, layout.IMU_SIZE))
    for engine in map(Engine, _MODELS):
        rows, how = engine.filter(samples), conventions.conversion(OutputOptions(), engine)
    conventions.take_readings(imu, samples.gyro, samples.accel)
    conventions.hold_readings(imu, how, np.zeros((2, 3)))
    conventions.fill_imu(rows, how, imu)
    conventions.fill_gravity(rows, how, np.zeros((5, layout.GRAVITY_SIZE)), samples.gyro)


def compile_all() -> None:
    load_live()
    for config in _MODELS:
        Engine(config).smooth(_samples())
    steps.run_screen(Engine(Config()).screen, _samples(), table(Screened, 5), 0, 5)
    steps.check_stamps(
        Stamps(), _samples()._replace(arrival=np.ones(5)), np.zeros(len(ADVICE), np.int64)
    )


if __name__ == "__main__":
    load_live()
