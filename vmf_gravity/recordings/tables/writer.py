"""Write estimates as a CSV table.

Python's formatting of floats would take longer than all the rest of a run. So digits are looked up
for a whole column at once, as rows of bytes in which a zero is padding.
"""

from pathlib import Path

import numpy as np

from vmf_gravity._types import Array, Bytes, Ints
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.engine import Progress
from vmf_gravity.estimation.rows import Rows
from vmf_gravity.messages import conventions
from vmf_gravity.recordings.output_file import OutputFile

HEADER = "t,up_x,up_y,up_z,concentration,roll,pitch,yaw,cone_95,bias_x,bias_y,bias_z,rest"
HEADER += ",yaw_sigma,free_accel_x,free_accel_y,free_accel_z"
_ROWS = 8192
_FOUR_DIGITS = (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)


def _cells(scaled: Ints, decimals: int) -> Bytes:
    """Format these multiples of 10^-decimals, each with a comma after it."""
    size = np.abs(scaled)
    count = max(len(str(size.max())), decimals + 1)
    groups = np.column_stack([size // 10**power % 10_000 for power in range(0, count, 4)][::-1])
    digits, whole = _FOUR_DIGITS.take(groups, axis=0).reshape(len(size), -1), count - decimals
    out = np.zeros((len(size), count + 3), np.uint8)
    out[:, 0], out[:, whole + 1], out[:, -1] = (scaled < 0) * ord("-"), ord("."), ord(",")
    out[:, 1 : whole + 1], out[:, whole + 2 : -1] = np.split(digits[:, -count:], [whole], axis=1)
    out[:, 1:whole] *= size[:, None] >= 10 ** np.arange(count - 1, decimals, -1)
    return out


def _fixed(*columns: Array, decimals: int = 12) -> list[Bytes]:
    return [_cells(np.rint(x * 10**decimals).astype(np.int64), decimals) for x in columns]


def _general(values: Array) -> Bytes:
    """Format a column that spans many powers of ten."""
    return np.array([b"%.12g," % x for x in values.tolist()])[:, None].view(np.uint8)


def write_table(
    path: Path,
    stamps: Ints,
    rows: Rows,
    forces: Array,
    how: conventions.Conversion,
    progress: Progress,
) -> None:
    """`stamps` are integers, since a double cannot hold a date to the nanosecond."""
    with OutputFile(path) as file:
        file.write(HEADER.encode() + b"\n")
        for first in range(0, len(rows), _ROWS):
            part, euler = rows[first : first + _ROWS], np.empty((min(_ROWS, len(rows) - first), 3))
            conventions.fill_euler(part, how, euler)
            beta, free = part["concentration"], forces[first : first + _ROWS] - how.g * part["up"]
            columns = [
                _cells(stamps[first : first + _ROWS], 9),
                *_fixed(*part["up"].T),
                _general(beta),
                *_fixed(*euler.T, vmf.cone(beta), *part["gyro_bias"].T),
                np.where(part["rest"], b"1,", b"0,")[:, None].view(np.uint8),
                *_fixed(conventions.yaw_sigma(part["yaw_variance"]), *free.T, decimals=9),
            ]
            text = np.hstack(columns)
            text[:, -1] = ord("\n")
            file.write(text.tobytes().replace(b"\0", b""))
            progress(len(part))
