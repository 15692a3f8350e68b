"""Samples that were stamped on arrival, or that share a stamp, and so come in bursts.

Such a stream is integrated at its mean period. The last sample of a burst has waited least, so the
clock is steered towards those stamps: the lower envelope of stamp against sample count.
"""

from dataclasses import dataclass

from vmf_gravity.compiler import inlined

MEMORY = 1000  # Samples over which a mean period is taken.
CROWDED = 0.25  # Stamps closer than this share of the sample interval belong to one burst.
_MIN_EVIDENCE = 4.0  # A stream with more recent bursts than this is bursty.
_EVIDENCE_TIME = 3.0  # Time in which the evidence of one burst expires (s).
_STEERING = 100.0  # Samples over which the clock's lag is made up.


@dataclass(slots=True)
class Bursts:
    evidence: float = 0.0  # Recent bursts, less the groups of samples that only looked like one.
    refuted: bool = False  # Crowded stamps have proved to be the true sample times.
    count: int = 0  # Samples in the present burst.
    seconds: float = 0.0  # Time from the end of the previous burst to the latest sample.
    samples: int = 0  # Samples that `period` is the mean of.
    period: float = 0.0  # s
    longest: float = 0.0  # Time that the longest recent burst covered (s).
    lag: float = 0.0  # Lag of the clock behind the stamps at the end of the last burst (s).


def is_bursty(state: Bursts) -> bool:
    return state.evidence > _MIN_EVIDENCE and not state.refuted


def _close_burst(state: Bursts, is_burst: bool) -> None:
    count, seconds, expired = state.count, state.seconds, state.seconds / _EVIDENCE_TIME
    evidence = state.evidence - min(max(state.evidence, -expired), expired)
    evidence += 1.0 if is_burst else -1.0 * (count > 1)
    state.evidence = min(max(evidence, -2.0), 1.5 * _MIN_EVIDENCE)
    if state.samples > 0 and seconds > 0.0:
        state.period += (seconds - count * state.period) / min(state.samples, max(MEMORY, count))
    kept = 1.0 - 0.1 * min(expired, 1.0)
    state.longest = max(kept * state.longest, is_burst * min(count * state.period, seconds))


@inlined
def update(state: Bursts, spacing: float, lag: float, interval: float, adjacent: bool) -> bool:
    """Take the time by which a new stamp is later than the last. Return whether they are one burst.

    Samples are not a burst if they are too many to have waited in the pause before them, or if the
    readings jump across the pause after them, which shows that samples were lost in it.
    """
    crowded = spacing <= CROWDED * interval
    too_many = (state.count - 8) * interval > 2.0 * state.seconds
    state.refuted = too_many or state.evidence < -1.0
    if not crowded:
        state.samples = (state.samples + state.count) * (state.evidence > 0.0)
        if state.count > 1 or state.evidence != 0.0:
            _close_burst(state, state.count > 1 and adjacent and not too_many)
        state.count, state.seconds, state.lag = 0, 0.0, lag
    state.count += 1
    state.seconds += spacing
    return crowded


def max_lag(state: Bursts) -> float:
    """How far the clock may be behind the stamps (s). Any more is a gap."""
    return state.longest + state.period if is_bursty(state) else 0.0


def next_time(state: Bursts, time: float, stamp: float) -> float:
    """Advance the clock of a bursty stream by one period, steered towards the stamps."""
    step = state.period + state.lag / (_STEERING + 2.0 * state.longest / state.period)
    return max(time + step, stamp - max_lag(state))
