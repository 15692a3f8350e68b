"""What each state and measurement earns, on random robots that no fit has seen.

Each is switched off by pinning the network's output for it. The weights are not fitted again, so
the figures are upper bounds.
"""

import numpy as np

from training import examples, loss
from vmf_gravity.compiler import sparse
from vmf_gravity.estimation.tilt import network
from vmf_gravity.estimation.tilt.noise import Noise

_LEAST, _MOST = -1e3, 1e3
WITHOUT = {
    "the position residual": {"position_residual": _MOST},
    "vertical velocity": {"vertical_velocity_residual": _MOST, "vertical_velocity": _MOST},
    "the body-frame velocity": {"body_velocity_walk": _LEAST, "along_track_walk": _LEAST},
    "the measurement that it is zero": {"body_velocity": _MOST},
    "drag": {"drag_walk": _LEAST},
    "the lever arm": {"lever_arm_walk": _LEAST},
    "the gyro's matrix": {"gyro_matrix_walk": _LEAST},
    "the gyro's delay": {"gyro_delay_walk": _LEAST},
    "the accelerometer's bias": {"accel_bias_walk": _LEAST},
    "the gyro as a reading of its bias": {"level_rate": _MOST, "vertical_rate": _MOST},
}


def pinned(name, outputs):
    """A bias this large drives an output to the end of its range."""
    weights = network.load(name)
    return weights._replace(output_bias=weights.output_bias + sparse(Noise, **outputs))


def main():
    robots = [examples.simulated([2026, 1, seed]) for seed in range(300)]
    batch = loss.batch([robot for robot in robots if robot.weight > 0.1])  # No miswired gyros.

    def log_errors(outputs):
        _, parts = loss.losses(
            {name: pinned(name, outputs) for name in network.INPUTS}, batch, False
        )
        return np.mean([parts["filter"], parts["smoother"]], axis=1)

    whole = log_errors({})
    print("| Without | Error grows by |\n|---|---|")
    for name, outputs in WITHOUT.items():
        live, smoothed = np.exp(log_errors(outputs) - whole)
        print(f"| {name} | {live:.2f} / {smoothed:.2f} |", flush=True)


if __name__ == "__main__":
    main()
