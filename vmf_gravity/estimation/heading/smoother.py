"""The smoothed heading. Given all other states, ψ is the paper's problem on the circle."""

from typing import Any

import numpy as np

from vmf_gravity._types import Array, Ints
from vmf_gravity.compiler import Kernel, fetch, keep, store
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation import von_mises
from vmf_gravity.estimation.heading import accumulator, filter_bank, state_smoother
from vmf_gravity.estimation.heading.accumulator import MagAccumulator
from vmf_gravity.estimation.heading.filter import Heading, rotated
from vmf_gravity.estimation.heading.hypothesis import Hypothesis, hard_iron
from vmf_gravity.estimation.heading.intervals import MagInterval, reopen
from vmf_gravity.estimation.heading.prediction import yaw_noise
from vmf_gravity.estimation.heading.state_smoother import Epoch, Replay
from vmf_gravity.estimation.heading.tuning import HeadingTuning
from vmf_gravity.estimation.projection import CIRCLE, step_back
from vmf_gravity.estimation.rows import Row, Rows, Turn
from vmf_gravity.estimation.screening import repairs
from vmf_gravity.estimation.screening.stream import Screen

_MAX_DISTURBANCE = 60.0  # A field that lasted longer keeps its north, whatever follows it (s).
_BIAS_MEMORY = 10.0  # Time constant with which later knowledge of the bias fades, going back (s).


def max_intervals(turns: Rows) -> int:
    most = turns["step"].sum() / accumulator.DURATION + 2.0 * turns["restart"].sum() + 4.0
    return int(min(len(turns), most))


def restarts(run: Any) -> list[int]:
    """The indices, other than 0, of the intervals at which the heading is reinitialised."""
    flags = [interval.restarted for interval in run] if isinstance(run, list) else run["restarted"]
    return [n + 1 for n in np.flatnonzero(flags[1:]).tolist()]


@Kernel
def accumulate(
    screen: Screen, acc: MagAccumulator, turns: Rows, mag: Array, rows: Rows, out: list[MagInterval]
) -> int:
    count = 0
    for k in range(len(rows)):
        row, turn = fetch(rows, k, Row), fetch(turns, k, Turn)
        if turn.restart > 0.0:
            accumulator.reset(acc, k)
        due = accumulator.add(acc, screen, row, turn, geo.row(mag, k))
        if due or k + 1 == len(rows) or fetch(turns, k + 1, Turn).restart > 0.0:
            accumulator.close(acc, row, turn, k + 1, screen.counts)
            keep(out, count, acc.interval)
            reopen(acc.interval, k + 1)
            count += 1
    return count


def _propagate_back(intervals: list[MagInterval]) -> None:
    """Lower the bias variance to suit the smoothed bias. Wrong axes were wrong from the start."""
    for n in range(len(intervals) - 2, -1, -1):
        interval, after = intervals[n], intervals[n + 1]
        known = after.bias_variance * (1.0 + after.elapsed / _BIAS_MEMORY)
        after.prior_bias_variance = interval.bias_variance = min(interval.bias_variance, known)
        interval.invalid |= after.invalid


def _choose_north(intervals: list[MagInterval], epochs: list[Epoch], tuning: HeadingTuning) -> None:
    """Treat a field that soon gave way to a longer-lived one as a disturbance of that one."""
    last = epochs[len(epochs) - 1]
    earth_time, ambiguity, offset = last.earth_time, last.ambiguity, 0.0
    for n in range(len(epochs) - 1, -1, -1):
        epoch, invalid = epochs[n], intervals[n].invalid
        variance, epoch.reinitialised = epoch.variance, n == 0
        epoch.measured_mu += offset
        epoch.variance += ambiguity + epoch.mixture_variance + von_mises.UNIFORM * invalid
        if epoch.new_earth and n > 0:
            before = epochs[n - 1]
            shift = von_mises.wrapped(epoch.psi - epoch.yaw_error - before.psi)
            epoch.reinitialised = before.earth_time > min(earth_time, _MAX_DISTURBANCE)
            if epoch.reinitialised:
                ambiguity = filter_bank.shift_variance(shift, earth_time, before.earth_time, tuning)
                earth_time, offset = before.earth_time, 0.0
            else:
                offset, ambiguity = offset + shift, max(ambiguity, variance)


def _smooth_psi(intervals: list[MagInterval], epochs: list[Epoch], tuning: HeadingTuning) -> None:
    """Filter and smooth ψ as a von Mises density."""
    mu = kappa = 0.0
    for n in range(len(intervals)):
        epoch, noise = epochs[n], yaw_noise(intervals[n], tuning)
        mu += epoch.yaw_error
        kappa = 0.0 if epoch.reinitialised else von_mises.diffuse(kappa, noise)
        mu, kappa = von_mises.update(mu, kappa, epoch.measured_mu, epoch.measured_kappa)
        epoch.mu, epoch.kappa = mu, kappa
    for n in range(len(intervals) - 2, -1, -1):
        epoch, after, noise = epochs[n], epochs[n + 1], yaw_noise(intervals[n + 1], tuning)
        if not after.reinitialised:
            phi = von_mises.wrapped(after.mu - after.yaw_error - epoch.mu)
            epoch.kappa, phi = step_back(CIRCLE, after.kappa, phi, epoch.kappa, noise)
            epoch.mu += phi


@Kernel
def smooth_intervals(
    state: Heading,
    intervals: list[MagInterval],
    epochs: list[Epoch],
    checkpoints: list[Hypothesis],
    replays: list[Replay],
) -> None:
    """Fill in the epochs of one run of intervals, of which only the first is restarted."""
    bank, tuning = state.bank, state.tuning
    _propagate_back(intervals)
    state_smoother.trace_best(bank, intervals, epochs, tuning)
    state.iron = geo.scaled(hard_iron(bank.slots[bank.best]), intervals[len(intervals) - 1].unit)
    state_smoother.smooth(bank, intervals, epochs, (checkpoints, replays), tuning)
    _choose_north(intervals, epochs, tuning)
    _smooth_psi(intervals, epochs, tuning)


@Kernel
def write_rows(intervals: list[MagInterval], epochs: list[Epoch], rows: Rows, counts: Ints) -> None:
    """Rotate each row by ψ, which is interpolated linearly between the epochs."""
    for n in range(len(intervals)):
        interval, epoch, valid = intervals[n], epochs[n], not intervals[n].invalid
        counts[repairs.FIELD_DISTURBED] += interval.count * (epoch.disturbed and valid)
        counts[repairs.NEW_FIELD] += epoch.new_field and epoch.reinitialised and valid
        change = 0.0 if n == 0 else von_mises.wrapped(epoch.mu - epochs[n - 1].mu)
        variance = max(epoch.variance, von_mises.variance(epoch.kappa)) + interval.fault_variance
        variance = min(variance + change**2 * epoch.reinitialised, von_mises.UNIFORM)
        length, drift = interval.end_row - interval.first_row, epoch.drift
        per_row, size = change / length, length if abs(change) < geo.SMALL_TURN else 1
        for end in range(interval.end_row, interval.first_row, -size):
            north = geo.about_z(epoch.mu + per_row * (end - interval.end_row))
            for k in range(end - size, end):
                extra = per_row * (k + 1 - end)
                store(rows, k, rotated(fetch(rows, k, Row), north, extra, drift, variance))
