"""Samples that were stamped on arrival, or that share a stamp, and so come in bursts.

Such a stream is integrated at its mean period. The last sample of a burst has waited least, so the
clock is steered towards those stamps: the lower envelope of stamp against sample count.
"""

from __future__ import annotations

from dataclasses import dataclass

from vmf_gravity.compiler import inlined, jitable

MEMORY = 1000  # Samples over which a mean period is taken.
CROWDED = 0.25  # Share of the sample interval within which two stamps are of one burst.
_ENOUGH = 4.0  # Recent bursts that show a stream to have them,
_FADING = 3.0  # and the s after which one no longer counts.
_STEERING = 100.0  # Samples over which the clock's lag is made up.


@dataclass(slots=True)
class Bursts:
    evidence: float = 0.0  # Recent bursts, less the groups of samples that only looked like one.
    refuted: bool = False  # Crowded stamps have been shown to be true.
    count: int = 0  # Samples in the present burst,
    seconds: float = 0.0  # and the s from the end of the one before to the latest of them.
    samples: int = 0  # That the next mean is of.
    period: float = 0.0  # s
    longest: float = 0.0  # s that the longest recent burst covered.
    lag: float = 0.0  # s by which the clock was behind at the end of the last burst.


@jitable
def forget(state: Bursts) -> None:
    state.evidence = state.longest = state.seconds = 0.0
    state.count, state.samples, state.refuted = 0, 0, False


@inlined
def are_usual(state: Bursts) -> bool:
    return state.evidence > _ENOUGH and not state.refuted


@jitable
def _close(state: Bursts, is_burst: bool) -> None:
    count, seconds = state.count, state.seconds
    evidence = state.evidence - min(max(state.evidence, -seconds / _FADING), seconds / _FADING)
    evidence += 1.0 if is_burst else -1.0 * (count > 1)
    state.evidence = min(max(evidence, -2.0), 1.5 * _ENOUGH)
    if state.samples > 0 and seconds > 0.0:
        state.period += (seconds - count * state.period) / min(state.samples, max(MEMORY, count))
    kept = 1.0 - 0.1 * min(seconds / _FADING, 1.0)
    state.longest = max(kept * state.longest, is_burst * min(count * state.period, seconds))


@inlined
def note(state: Bursts, spacing: float, lag: float, interval: float, adjacent: bool) -> bool:
    """Take the s from the last stamp to a new one. Return whether both are of one burst.

    Samples are no burst if they are too many to have waited in the pause before them, or if the
    readings jump across the pause after them, which shows that samples were lost in it.
    """
    crowded = spacing <= CROWDED * interval
    too_many = (state.count - 8) * interval > 2.0 * state.seconds
    state.refuted = too_many or state.evidence < -1.0
    if not crowded:
        state.samples = (state.samples + state.count) * (state.evidence > 0.0)
        if state.count > 1 or state.evidence != 0.0:
            _close(state, state.count > 1 and adjacent and not too_many)
        state.count, state.seconds, state.lag = 0, 0.0, lag
    state.count += 1
    state.seconds += max(spacing, 0.0)
    return crowded


@inlined
def step(state: Bursts) -> float:
    return state.period + state.lag / (_STEERING + 2.0 * state.longest / state.period)


@inlined
def slack(state: Bursts) -> float:
    """The s by which the clock may be behind the stamps. Any more is a gap."""
    return state.longest + state.period if are_usual(state) else 0.0
