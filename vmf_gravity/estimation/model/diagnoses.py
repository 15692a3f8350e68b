"""What to tell the user of the sensors. No guess here moves the estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from vmf_gravity._types import Ints
from vmf_gravity.compiler import inlined, jitable
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.estimation.geometry import Vector
from vmf_gravity.estimation.model import agreement, wiring
from vmf_gravity.estimation.model import layout as at
from vmf_gravity.estimation.model.agreement import Agreement
from vmf_gravity.estimation.model.belief import Step
from vmf_gravity.estimation.model.block import Block
from vmf_gravity.estimation.model.layout import G
from vmf_gravity.estimation.model.wiring import Wiring
from vmf_gravity.estimation.screening import repairs

LEAST, MOST = 0.35, 8.0  # g: a force outside these is not gravity,
_RETURNED = 0.6  # until it is this large again.
_WATCH_TIME = 2.0  # s over which gravity must show in the mean force.
_FAINT = 0.1  # g: a force that is this small at every sample shows its lack sooner.
_ODDS = 10.0  # The network must give these for a fault,
_PATIENCE = 5.0  # for this many s more than it does not.
_LONG_ODDS = 140.0  # For odometry that no factor explains. Slip and delay look much the same.


@dataclass(slots=True)
class Diagnoses:
    blind: bool = False  # The mean force is not gravity, so there is no estimate.
    fault: int = 0  # The repair that this shows, NO_GRAVITY or TOO_MUCH_GRAVITY, or else 0.
    watched: float = 0.0  # s that the next two means are of.
    force: Vector = geo.ZERO  # m/s², in the level frame.
    load: float = 0.0  # m/s²: the force's size.
    gyro: float = 0.0  # s for which each has been in doubt.
    scale: float = 0.0
    odometry: float = 0.0
    agreement: Agreement = field(default_factory=Agreement)
    wiring: Wiring = field(default_factory=Wiring)


@jitable
def forget(state: Diagnoses) -> None:
    state.watched = state.gyro = state.scale = state.odometry = state.agreement.haste = 0.0
    state.blind, state.fault, state.agreement.sums = False, 0, geo.ZERO
    wiring.forget(state.wiring)


@jitable
def watch_gravity(state: Diagnoses, block: Block) -> None:
    """Set `blind` unless the recent mean force, in the level frame, has the size of gravity."""
    h = block.sensed
    if h == 0.0:
        return
    state.watched = min(state.watched + h, _WATCH_TIME)
    share = h / max(state.watched, h)
    state.force = geo.towards(state.force, geo.scaled(block.force, 1.0 / h), share)
    state.load += share * (math.sqrt(block.force_power) - state.load)
    mean = geo.norm(state.force) / G
    whirls = 0.85 < state.load / G < 1.5  # Gravity is there, and the gyro spins it about.
    if state.load > MOST * G and mean > 0.5 * MOST:
        state.blind, state.fault = True, repairs.TOO_MUCH_GRAVITY
    else:
        state.blind = mean < (_RETURNED if state.blind else LEAST) and not whirls
        # Just after a start, one hard swing can cancel gravity in the mean.
        shown = state.watched == _WATCH_TIME or state.load < _FAINT * G or state.fault > 0
        state.fault = repairs.NO_GRAVITY if state.blind and shown else 0


def steady_size(state: Diagnoses) -> float:
    """The size of the force, if it keeps its direction as gravity does, or else 0."""
    size = geo.norm(state.force)
    return size if state.blind and size > max(0.8 * state.load, 0.02 * G) else 0.0


@inlined
def _lasted(seconds: float, suspect: bool, h: float) -> float:
    return min(max(seconds + (h if suspect else -h), 0.0), 2.0 * _PATIENCE)


@jitable
def review(state: Diagnoses, step: Step, block: Block, counts: Ints) -> None:
    """Count the faults that the network has long been sure of, and that a fit of its own shows."""
    h, noise = block.elapsed, step.noise
    state.gyro = _lasted(state.gyro, noise[at.BAD_GYRO] > _ODDS, h)
    wiring.watch(state.wiring, block, noise[at.BAD_GYRO] > 1.0)
    if state.gyro > _PATIENCE and wiring.looks_like_degrees(state.wiring):
        counts[repairs.GYRO_IN_DEGREES] += 1
    elif state.gyro > _PATIENCE and wiring.is_miswired(state.wiring):
        counts[repairs.GYRO_MISMATCH] += 1

    agreement.watch(state.agreement, block)
    odds, scaled = noise[at.BAD_ODOMETRY], agreement.is_mis_scaled(state.agreement)
    misfits = agreement.disagrees(state.agreement) and not scaled
    state.scale = _lasted(state.scale, scaled and odds > _ODDS, h)
    state.odometry = _lasted(state.odometry, misfits and odds > _LONG_ODDS, h)
    if block.odometry_count > 0 and state.scale > _PATIENCE:
        counts[repairs.ODOMETRY_SCALE] += 1
    elif block.odometry_count > 0 and state.odometry > _PATIENCE:
        counts[repairs.ODOMETRY_MISMATCH] += 1
