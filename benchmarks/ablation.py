"""What each state and observation earns, on random robots that no fit has seen.

Each is switched off by pinning the network's output for it. The weights are not fitted again, so
the figures are upper bounds.
"""

import numpy as np

from training import examples, loss
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model import network

_LEAST, _MOST = -1e3, 1e3
WITHOUT = {
    "the excursion": {at.ROAM: _MOST},
    "the vertical": {at.HEAVE: _MOST, at.CLIMB: _MOST},
    "the lasting velocity": {at.WANDER: _LEAST, at.THROTTLE: _LEAST},
    "its bound": {at.CRUISE: _MOST},
    "drag": {at.DRAG_WALK: _LEAST},
    "the lever arm": {at.ARM_WALK: _LEAST},
    "the gyro's matrix": {at.SCALE_WALK: _LEAST},
    "the gyro's lag": {at.LAG_WALK: _LEAST},
    "the accelerometer's offset": {at.OFFSET_WALK: _LEAST},
    "the gyro as a reading of its bias": {at.TILTING: _MOST, at.TURNING: _MOST},
}


def pinned(weights, outputs):
    arrays = {key: x.copy() for key, x in weights.items()}
    for output, value in outputs.items():
        for name in ("live", "hindsight"):
            arrays[f"{name}_last"][:, output] = arrays[f"{name}_skip"][:, output] = 0
            arrays[f"{name}_skip"][0, output] = value  # That unit is always 1.
    return arrays


def main():
    weights, fitter = dict(np.load(network.WEIGHTS)), loss.Fitter()
    robots = [examples.simulated([2026, 1, seed]) for seed in range(300)]
    robots = [robot for robot in robots if robot.kind != "miswired"]
    parts = [loss.PARTS.index(name) for name in ("live", "smoothed")]

    def log_errors(arrays):
        fitter.set_weights(arrays)
        return np.mean([fitter(robot)[0] for robot in robots], axis=0)[parts]

    whole = log_errors(weights)
    print("| Without | Error grows by |\n|---|---|")
    for name, outputs in WITHOUT.items():
        live, smoothed = np.exp(log_errors(pinned(weights, outputs)) - whole)
        print(f"| {name} | {live:.2f} / {smoothed:.2f} |", flush=True)


if __name__ == "__main__":
    main()
