"""Repeat the paper's experiment, with its Gaussian filter and smoother as baselines.

Exits with 1 unless our errors are within 3 % of the steady-state Kalman and RTS values.
"""

import sys

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.datasets import angles, calibration
from vmf_gravity import Config, run_filter, run_smoother

G, STEP, SAMPLES, RUNS = 9.82, 0.01, 1000, 100
# α², γ², and the paper's Table 1 for the vMF filter and smoother. The last setting is ours.
SETTINGS = [
    (1e-3, 1e-3, "1.3042 / 0.9691"),
    (1e-2, 1e-3, "2.3000 / 1.6799"),
    (1e-3, 1e-2, "3.5286 / 2.9079"),
    (1e-2, 1e-2, "6.8679 / 5.0925"),
    (1e3, 1.0, ""),
]


def simulate(alpha2, gamma2, rng):
    """Arrays of shape (samples, runs, 3). The rates are Ornstein-Uhlenbeck processes."""
    gyro, up = np.zeros((2, SAMPLES, RUNS, 3))
    rate, x = np.zeros((RUNS, 3)), Rotation.random(RUNS, random_state=0).apply([0, 0, 1])
    decay = np.exp(-5 * STEP)
    for k in range(SAMPLES):
        gyro[k] = rate = decay * rate + rng.normal(0, 2.5 * np.sqrt((1 - decay**2) / 10), x.shape)
        noise = rng.normal(0, np.sqrt(gamma2 * STEP), x.shape)
        up[k] = x = Rotation.from_rotvec(noise - rate * STEP).apply(x)
    return gyro, G * up + rng.normal(0, np.sqrt(alpha2), up.shape), up


def gaussian(gyro, accel, alpha2, gamma2):
    """A Gaussian in R³ with the SDE's exact first two moments, and its RTS smoother."""
    eye, outer = np.eye(3), lambda a: a[:, :, None] * a[:, None, :]
    mean, covariance = np.zeros((RUNS, 3)), np.tile(eye / 3, (RUNS, 1, 1))
    filtered, back = [], []
    for rate, y in zip(gyro, accel, strict=True):
        turn = Rotation.from_rotvec(-rate * STEP).as_matrix()
        move, second = np.exp(-gamma2 * STEP) * turn, covariance + outer(mean)
        uniform = np.trace(second, axis1=1, axis2=2)[:, None, None] * eye / 3
        second = uniform + np.exp(-3 * gamma2 * STEP) * (
            turn @ second @ turn.transpose(0, 2, 1) - uniform
        )
        ahead = np.einsum("nij,nj->ni", move, mean)
        spread = second - outer(ahead)
        back.append((np.linalg.solve(spread, move @ covariance).transpose(0, 2, 1), ahead))
        gain = G * np.linalg.solve(G * G * spread + alpha2 * eye, spread)
        mean, covariance = (
            ahead + np.einsum("nij,nj->ni", gain, y - G * ahead),
            spread - G * gain @ spread,
        )
        covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        filtered.append(mean)
    smoothed = [mean]
    for mean, (gain, ahead) in zip(filtered[-2::-1], back[:0:-1], strict=True):
        smoothed.append(mean + np.einsum("nij,nj->ni", gain, smoothed[-1] - ahead))
    return np.array(filtered), np.array(smoothed[::-1])


def steady_state(alpha2, gamma2):
    """Mean angular errors in the tangent plane, where the model is a scalar random walk."""
    q, r = gamma2 * STEP, alpha2 / G**2
    filtered = (np.sqrt(q * q + 4 * q * r) - q) / 2
    return np.degrees(
        np.sqrt(np.pi / 2 * np.array([filtered, 1 / (1 / filtered + 1 / (filtered + q))]))
    )


def mean_error(estimate, up):
    unit = estimate / np.linalg.norm(estimate, axis=-1, keepdims=True)
    return np.degrees(angles(unit.reshape(-1, 3), up.reshape(-1, 3)).mean())


def main():
    print(
        "| α², γ² | accelerometer | ours | Gaussian | steady state | Table 1 | in our 95 % cone |\n"
        + "|---" * 7
        + "|"
    )
    t, worst = np.arange(SAMPLES) * STEP, 0.0
    for seed, (alpha2, gamma2, table) in enumerate(SETTINGS):
        gyro, accel, up = simulate(alpha2, gamma2, np.random.default_rng(seed))
        config, ours, inside = Config.paper(gamma=gamma2**0.5, alpha=alpha2**0.5), [], []
        for method in (run_filter, run_smoother):
            results = [method(t, gyro[:, n], accel[:, n], config=config) for n in range(RUNS)]
            ours.append(mean_error(np.stack([result.up for result in results], axis=1), up))
            inside.append(
                np.mean(
                    [calibration(r.up, r.concentration, up[:, n])[0] for n, r in enumerate(results)]
                )
            )
        theirs, right = (
            [mean_error(e, up) for e in gaussian(gyro, accel, alpha2, gamma2)],
            steady_state(alpha2, gamma2),
        )
        pairs = [f"{a:.3f} / {b:.3f}" for a, b in (ours, theirs, right)]
        if table:
            worst = max(worst, *np.abs(ours / right - 1))
        cells = [
            f"{alpha2:g}, {gamma2:g}",
            f"{mean_error(accel, up):.3f}",
            *pairs[:2],
            pairs[2] if table else "",
            table,
        ]
        print("|", " | ".join([*cells, "{:.1%} / {:.1%}".format(*inside)]), "|")
    print(f"\nThe largest departure from the steady state is {worst:.1%}; the target is 3 %.")
    return int(worst > 0.03)


if __name__ == "__main__":
    sys.exit(main())
