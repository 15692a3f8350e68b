"""Write estimates as a CSV table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.messages import conventions

HEADER = "t,up_x,up_y,up_z,concentration,roll,pitch,yaw,cone_95,bias_x,bias_y,bias_z,rest"
HEADER += ",yaw_sigma,free_accel_x,free_accel_y,free_accel_z"
_LINE = "%s%d.%09d" + ",%.12g" * 11 + ",%d" + ",%.9g" * 4 + "\n"
_ROWS = 16384


def write_table(
    path: Path,
    stamps: Ints,
    rows: Rows,
    forces: Array,
    how: conventions.Conversion,
    progress: Progress,
) -> None:
    """Times are written from integers, since a double cannot hold a date to the nanosecond."""
    with path.open("x", encoding="ascii", newline="") as file:
        file.write(HEADER + "\n")
        for first in range(0, len(rows), _ROWS):
            part, times = rows[first : first + _ROWS], stamps[first : first + _ROWS]
            euler = np.empty((len(part), 3))
            conventions.fill_euler(part, how, euler)
            beta, bias = part["concentration"], part["gyro_bias"]
            sigma = conventions.yaw_sigma(part["yaw_variance"])
            free = forces[first : first + _ROWS] - how.g * part["up"]
            values = np.column_stack(
                [part["up"], beta, euler, vmf.cone(beta), bias, part["rest"], sigma, free]
            )
            file.writelines(
                _LINE % ("-" if time < 0 else "", *divmod(abs(time), 10**9), *row)
                for time, row in zip(times.tolist(), values.tolist(), strict=True)
            )
            progress(len(part))
