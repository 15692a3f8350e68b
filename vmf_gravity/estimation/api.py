"""The library's public functions and classes."""

import copy
import functools
import logging
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmf_gravity import compiler
from vmf_gravity._types import Array
from vmf_gravity.estimation import vmf
from vmf_gravity.estimation.arguments import check_seconds, contiguous, numbers
from vmf_gravity.estimation.engine import Engine, is_cached
from vmf_gravity.estimation.rows import Row, Rows, Samples
from vmf_gravity.settings.groups import Config

_DEFAULT = Config()
_FIRST = 20  # Samples after which `GravityFilter` checks the unit of time.


@compiler.Kernel
def _fill_covariances(rows: Rows, out: Array) -> None:
    for k in range(len(rows)):
        row = compiler.fetch(rows, k, Row)
        vmf.fill_covariance(row.up, row.concentration, 1.0, out[k], 3)


class Estimate:
    """The estimate at one sample, or at n samples along a leading axis."""

    def __init__(self, rows: Rows, repairs: dict[str, int]) -> None:
        self._rows = rows
        self.repairs = repairs
        """How often each kind of fault has been repaired, by name."""

    def __repr__(self) -> str:
        return f"Estimate(up={self.up!r}, concentration={self.concentration!r})"

    @property
    def up(self) -> Array:
        """The unit vector that points up, in the IMU frame."""
        return self._rows["up"]

    @property
    def concentration(self) -> Any:
        """The vMF concentration β. 0 is uniform; a large one is 1 / variance of tilt in rad²."""
        return self._rows["concentration"][()]

    @functools.cached_property
    def covariance(self) -> Array:
        """The 3×3 covariance of `up`."""
        rows = self._rows.reshape(-1)
        out = np.empty((len(rows), 9))
        _fill_covariances.bind(len(rows) > 1 and compiler.active(), rows, out)()
        return out.reshape(*self._rows.shape, 3, 3)

    @property
    def orientation(self) -> Array:
        """The IMU in a world frame with z up, as (x, y, z, w).

        With `mag`, y points to magnetic north. Without, yaw starts at 0 and drifts.
        """
        return self._rows["orientation"]

    @property
    def yaw_variance(self) -> Any:
        """In rad², about the vertical: from north with `mag`, or else since the start."""
        return self._rows["yaw_variance"][()]

    @property
    def gyro_bias(self) -> Array:
        """The gyro's bias in rad/s."""
        return self._rows["gyro_bias"]


def _warn(engine: Engine, found: dict[str, int], known: dict[str, int], level: int) -> None:
    for name in found.keys() - known.keys():
        warnings.warn(engine.describe(name, found[name]), stacklevel=level)


def _engine(config: Config | None) -> Engine:
    if config is not None and not isinstance(config, Config):
        raise TypeError(f"config must be a vmf_gravity.Config, not {type(config).__name__}")
    return Engine(config or _DEFAULT)


@functools.cache
def _say(message: str) -> None:
    """Once. Where no logging is set up, Python prints it on stderr."""
    logging.getLogger("vmf_gravity").warning("vmf_gravity: %s", message)


def _compile(engine: Engine, *, smooth: bool, mag: bool) -> None:
    if engine.compiled and not is_cached(engine.config, smooth=smooth, mag=mag):
        _say("compiling the estimator; this takes about half a minute, once for each install")
    engine.try_compiling()


@functools.cache
def _warn_of_failure() -> None:
    warnings.warn(compiler.why_plain(), stacklevel=4)


def _advances(t: Array) -> bool:
    steps = np.diff(t[np.abs(t) < 1e300])
    return bool(np.any((steps > 0) & (steps < 1e3)))


def _run(
    t: ArrayLike,
    vectors: tuple[ArrayLike, ArrayLike, ArrayLike | None, ArrayLike | None],
    config: Config | None,
    *,
    smooth: bool,
) -> Estimate:
    engine, n = _engine(config), int(np.size(t))
    gyro, accel, velocity, mag = vectors
    samples = Samples(
        contiguous("t", t, (n,)),
        contiguous("gyro", gyro, (n, 3)),
        contiguous("accel", accel, (n, 3)),
    )
    if velocity is not None:
        samples = samples._replace(velocity=contiguous("velocity", velocity, (n, 3)))
    if mag is not None:
        samples = samples._replace(mag=contiguous("mag", mag, (n, 3)))
    check_seconds(samples.t, samples.gyro, samples.accel, engine.config)
    _compile(engine, smooth=smooth, mag=mag is not None)
    rows = engine.smooth(samples) if smooth else engine.filter(samples)
    if compiler.has_failed():
        _warn_of_failure()
    if n > 2 and engine.screen.clock.period == 0 and not _advances(samples.t):
        raise ValueError(
            "t does not advance in seconds: pass arrival times in seconds as t, or give the "
            "time between samples as Config(constant_dt=...)"
        )
    repairs = engine.repairs
    _warn(engine, repairs, {}, 4)
    return Estimate(rows, repairs)


def run_filter(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    *,
    velocity: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    config: Config | None = None,
) -> Estimate:
    """Estimate up at each sample from that sample and the earlier ones.

    `t` has shape (n,), in s or as dates. `gyro` (rad/s), `accel` (m/s², +g upward at rest),
    `velocity` (m/s, of the IMU) and `mag` (any one unit) have shape (n, 3), in the IMU frame. In
    the last two, a row of NaN means no reading. Each kind of repair warns once, and is counted in
    the result.
    """
    return _run(t, (gyro, accel, velocity, mag), config, smooth=False)


def run_smoother(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    *,
    velocity: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    config: Config | None = None,
) -> Estimate:
    """Estimate up at each sample from all samples. The arguments are those of `run_filter`."""
    return _run(t, (gyro, accel, velocity, mag), config, smooth=True)


class GravityFilter:
    """The filter, one sample at a time. It gives the same results as `run_filter`."""

    def __init__(self, config: Config | None = None) -> None:
        self._engine = _engine(config)
        self._engine.screen.stamps.real_time = False
        self._repairs: dict[str, int] = {}
        self._first: list[list[float]] = []  # The time and the readings of the first samples.
        self._bind(mag=False)

    def _bind(self, *, mag: bool, velocity: bool = False) -> None:
        """The sample has a place only for the aids that have been given."""
        aids = {"mag": np.empty((int(mag), 3)), "velocity": np.empty((int(velocity), 3))}
        self._sample = Samples.single()._replace(**aids)
        self._row = compiler.table(Row, 1)
        _compile(self._engine, smooth=False, mag=mag)
        self._step = self._engine.stepper(self._sample, self._row, 0, 1)
        self._counts, self._counted = self._engine.screen.counts, b""
        if compiler.has_failed():
            _warn_of_failure()

    def __getstate__(self) -> tuple[Any, ...]:
        """For `copy` and `pickle`. A copy shares nothing with the original."""
        return copy.copy(self._engine), dict(self._repairs), [*self._first], len(self._sample.mag)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._engine, self._repairs, self._first, mag = state
        if compiler.active():
            self._engine.use_compiled_code()
        self._bind(mag=bool(mag))

    def update(
        self,
        t: Any,
        gyro: ArrayLike,
        accel: ArrayLike,
        velocity: ArrayLike | None = None,
        mag: ArrayLike | None = None,
    ) -> Estimate:
        """Take one sample, in the units of `run_filter`, and return the estimate at its time."""
        if mag is not None and not len(self._sample.mag):  # From here on, yaw is from north.
            self._bind(mag=True)
        if velocity is not None and not len(self._sample.velocity):
            self._bind(mag=len(self._sample.mag) > 0, velocity=True)
        sample = self._sample
        if len(sample.mag):
            sample.mag[0] = np.nan if mag is None else numbers("mag", mag, (3,))
        sample.t[0] = t if isinstance(t, float) else numbers("t", [t], (1,))[0]
        sample.arrival[0] = time.monotonic()
        sample.gyro[0] = numbers("gyro", gyro, (3,))
        sample.accel[0] = numbers("accel", accel, (3,))
        if len(sample.velocity):
            sample.velocity[0] = np.nan if velocity is None else numbers("velocity", velocity, (3,))
        if len(self._first) < _FIRST:
            first = np.array([*self._first, [sample.t[0], *sample.gyro[0], *sample.accel[0]]])
            if len(first) == _FIRST:
                check_seconds(first[:, 0], first[:, 1:4], first[:, 4:], self._engine.config)
            self._first = first.tolist()
        self._step()
        if (counts := self._counts.tobytes()) != self._counted:
            known, self._repairs, self._counted = self._repairs, self._engine.repairs, counts
            _warn(self._engine, self._repairs, known, 3)
        copied = bytearray(self._row.tobytes())  # Quicker than the row's own `copy`.
        return Estimate(np.ndarray((), self._row.dtype, copied), self._repairs.copy())
