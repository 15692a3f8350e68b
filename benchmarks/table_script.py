"""The peer for tables: what a user would write with pandas and VQF. Usage: INPUT OUTPUT."""

import sys

import numpy as np
import pandas as pd
from vqf import offlineVQF


def main(source, target):
    table = pd.read_excel(source) if source.endswith(".xlsx") else pd.read_csv(source)
    gyro, accel = (
        np.array(table[[f"{sensor}_{axis}" for axis in "xyz"]], order="C")
        for sensor in ("gyro", "accel")
    )
    result = offlineVQF(gyro, accel, None, 0.005)
    w, x, y, z = result["quat6D"].T
    up = np.c_[2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]
    roll, yaw = (
        np.arctan2(up[:, 1], up[:, 2]),
        np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )
    sigma = result["biasSigma"]  # It stands in for our three measures of uncertainty.
    columns = [table["t"], *up.T, sigma, roll, -np.arcsin(up[:, 0]), yaw, sigma, *result["bias"].T]
    columns += [result["restDetected"].astype(int), sigma, *(accel - 9.81 * up).T]
    pd.DataFrame(dict(enumerate(columns))).to_csv(target, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
