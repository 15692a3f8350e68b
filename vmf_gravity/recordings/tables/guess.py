"""Refuse a table of unknown columns, and offer names for them only where the data shows them."""

import itertools
import math
import re

import numpy as np

from vmf_gravity._types import Array, Mask
from vmf_gravity.errors import InputError
from vmf_gravity.estimation.screening.values import DEGREE, STANDARD_GRAVITY
from vmf_gravity.estimation.strapdown.wiring import explains
from vmf_gravity.physics.bins import moving_average
from vmf_gravity.physics.kinematics import regress
from vmf_gravity.recordings.tables import cells, grids, headers, times
from vmf_gravity.recordings.tables.columns import PLAIN
from vmf_gravity.recordings.tables.grids import MAX_COLUMNS, Grid

_COLUMNS, _ROWS = 64, 8000  # No more of a table is looked at.
_MIN_SHARE = 0.3  # A gyro must explain this share of the specific force's rotation.
_MIN_LEAD = 1.25  # The best pair of sensors must explain this many times more than the next.
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old workbook; save it as .xlsx",
    b"\x1f\x8b": "an archive; unpack it",
    b"ULog\x01": "a PX4 log; run `ulog2csv` on it, and give the folder of tables",
    b"\xa3\x95\x80": "a binary ArduPilot log; let Mission Planner convert it to .log",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_Pair = tuple[int, int, bool]  # Where the accelerometer and the gyro start, and if it is in deg/s.


def _on_a_sphere(values: Array) -> bool:
    """Whether the rows have unit length, as a direction has and a noisy measurement has not."""
    return bool(np.percentile(np.abs(np.linalg.norm(values, axis=1) - 1), 90) < 2e-4)


def _free_columns(values: Array, clock: int | None) -> Mask:
    """The columns that may hold a reading: they rise and fall, and are not in a quaternion."""
    steps = np.diff(values, axis=0)
    free = np.asarray((steps > 0).any(axis=0) & (steps < 0).any(axis=0))
    free &= (np.abs(values) < 1e9).all(axis=0)
    free[[] if clock is None else clock] = False
    fours = (values[:, i : i + 4] for i in range(values.shape[1] - 3))
    errors = [np.abs(np.linalg.norm(four, axis=1) - 1).mean() for four in fours]
    for i in np.argsort(errors):
        if errors[i] < 1e-3 and min(errors[max(i - 3, 0) : i + 4]) == errors[i]:
            free[i : i + 4] = False
    return free


def _gravity_score(values: Array) -> int:
    """2 if these vectors are as large as gravity in m/s², 1 if in g, and otherwise 0."""
    low, usual = np.percentile(np.linalg.norm(moving_average(values, 20), axis=1), [25, 50])
    size = np.median(np.linalg.norm(values, axis=1)) + 1e-30
    if low < 0.7 * usual or _on_a_sphere(values / size):
        return 0
    return 2 if 0.85 < usual / STANDARD_GRAVITY < 1.3 else int(0.85 < usual < 1.3)


def _pair(values: Array, free: Mask, period: float) -> _Pair | None:
    """Find the accelerometer by its magnitude, and the gyro as what explains its rotation."""
    starts = [i for i in range(len(free) - 2) if free[i : i + 3].all()]
    weights = {i: _gravity_score(values[:, i : i + 3]) for i in starts}
    accels = [i for i in starts if weights[i] == max([1, *weights.values()])]
    pairs = [(a, g) for a in accels[:8] for g in starts if abs(a - g) > 2]
    fits = []
    for a, g in pairs:
        share, factor = explains(regress(values[:, g : g + 3], values[:, a : a + 3], period), 0)
        fits.append((share, a, g, abs(math.log(factor / DEGREE + 1e-30)) < 0.5))
    fits.sort(reverse=True)
    if fits and fits[0][0] > max([_MIN_SHARE, *(_MIN_LEAD * fit[0] for fit in fits[1:2])]):
        return fits[0][1:]
    return _pair_without_tilt(values, free, pairs)


def _pair_without_tilt(values: Array, free: Mask, pairs: list[tuple[int, int]]) -> _Pair | None:
    """For an IMU that hardly tilts, take as the gyro the only triple that stays about zero."""
    runs = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2).tolist()
    tiles = {i for first, end in runs if (end - first) % 3 == 0 for i in range(first, end, 3)}
    found = []
    for a, g in pairs:
        accel, gyro = values[:, a : a + 3], values[:, g : g + 3]
        slow = moving_average(accel, 100)
        level = np.linalg.norm(slow.mean(axis=0)) > 0.98 * np.linalg.norm(slow, axis=1).mean()
        about_zero = np.abs(np.median(gyro, axis=0)) < gyro.std(axis=0) + 0.1
        if {a, g} <= tiles and level and about_zero.all():
            found.append((a, g, False))
    return found[0] if len(found) == 1 else None


def _guess_names(rows: list[list[str]]) -> list[str]:
    rows = [row[:_COLUMNS] for row in rows if len(row) == len(rows[0])]
    clocks = (cells.times([row[i] for row in rows[:200]]) for i in range(len(rows[0])))
    advancing = {i: clock for i, clock in enumerate(clocks) if times.advances(clock)}
    periods = {i: times.likely_period(clock) for i, clock in advancing.items()}
    clock = next((i for i in periods if periods[i]), next(iter(periods), None))
    values = np.array([[cells.number(cell) for cell in row] for row in rows])
    known = np.abs(values) < 1e9
    values = np.where(known, values, 1e9)[known[:, known.mean(axis=0) > 0.9].all(axis=1)]
    period = (clock is not None and periods[clock]) or 0.01
    if len(values) < 5 or not (pair := _pair(values, _free_columns(values, clock), period)):
        return []
    (accel, gyro, in_degrees), names = pair, ["_"] * len(rows[0])
    names[gyro : gyro + 3] = [name + "_dps" * in_degrees for name in PLAIN[:3]]
    names[accel : accel + 3] = PLAIN[3:]
    if clock is not None:
        names[clock] = "t"
    return names


def _describe_binary(grid: Grid) -> str:
    """What kind of file this is and what to do with it, if it is not text."""
    with grid.path.open("rb") as file:
        start, text = file.read(8), "".join(grid.first_lines)[:65536]
    unknown = "binary, and neither a bag nor a table; let its maker's tool convert it to CSV"
    found = unknown if len(_CONTROL.findall(text)) > 0.02 * len(text) else ""
    return next((what for magic, what in _BINARY.items() if start.startswith(magic)), found)


def refusal(sheets: list[Grid], otherwise: str = "") -> InputError:
    """The error for an unknown table. Any `otherwise` is the message, unless an IMU is found."""
    if unread := next((sheet.unread for sheet in sheets if sheet.unread), ""):
        return InputError(f"no IMU was found in {sheets[0].path}, but {unread}")
    if what := _describe_binary(grid := sheets[0]):
        return InputError(f"{grid.path} is {what}")
    heads, plain = headers.by_likelihood(grid), ", ".join(["t", *PLAIN])
    if any(len(row) > MAX_COLUMNS for row in heads[0][1]):
        return InputError(f"{grid.path} has over {MAX_COLUMNS} columns; export only the IMU's")
    for separator, rows in heads:
        if (start := headers.first_data(rows)) is None:
            continue
        titled = start > 0 and len(rows[start - 1]) > 5
        shown = ", ".join(cell.strip()[:30] for cell in rows[start - titled][:60])
        data = (row[: _COLUMNS + 1] for row in grids.rows(grid.lines(), separator, start) if row)
        if names := _guess_names([rows[start][: _COLUMNS + 1], *itertools.islice(data, 1, _ROWS)]):
            remedy = "If this guess is right, name the columns with --columns "
            remedy += ",".join(names).rstrip(",_")
        elif otherwise:
            break
        else:
            remedy = "The data does not show which are a gyro and an accelerometer with gravity; "
            remedy += f"name the columns in order ({plain}, or _) with --columns"
        found = f"They are: {shown}" if titled else f"It has no header, and starts: {shown}"
        return InputError(f"the columns of {grid.path} are not known. {found}. {remedy}")
    unknown = f"{grid.path} is neither a bag nor a table with a known header"
    return InputError(otherwise or f"{unknown}; name the columns {plain}")
