"""The package's filter and smoother over a whole recording, as loops that JAX can differentiate."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from training.jax_backend import translate
from vmf_gravity.estimation.tilt import belief, smoother, step
from vmf_gravity.estimation.tilt.inputs import NEW_ALL

_step, _smoother, _belief = translate(step), translate(smoother), translate(belief)


def run_filter(weights, settings, intervals, aids):
    """Return the intervals as the smoother must take them, and each step's belief and report.

    In place of a belief's covariance there are its variance of tilt and its block for the bias.
    """

    def advance(carried, inputs):
        (state, diverged), (interval, aid) = carried, inputs
        interval = dataclasses.replace(interval, start=jnp.where(diverged, NEW_ALL, interval.start))
        state, report = _step.step(state, interval, aid, weights, settings)
        start, gap_variance = _smoother.start_for_smoother(interval, report)
        for_smoother = dataclasses.replace(interval, start=start, gap_variance=gap_variance)
        P = _belief.tilt_variance(state.belief.P), _belief.bias_covariance(state.belief.P)
        summary = _smoother.summarise(state.belief, report)
        return (state, report.diverged), (for_smoother, state.belief._replace(P=P), report, summary)

    return lax.scan(jax.checkpoint(advance), (step.Filter(), False), (intervals, aids))[1]


def run_smoother(weights, settings, intervals, aids, summaries):
    """Return the revised summaries and the smoothed states."""

    def revise(future, inputs):
        return _smoother.revise(future, *inputs, weights)

    def replay(before, inputs):
        return _smoother.replay(before, *inputs, settings)

    def smooth(adjoint, inputs):
        return _smoother.smooth(adjoint, *inputs)

    revised = lax.scan(revise, smoother.Future(), (summaries, intervals), reverse=True)[1]
    records = lax.scan(jax.checkpoint(replay), belief.Belief(), (revised, intervals, aids))[1]
    return revised, lax.scan(smooth, smoother.Adjoint(), (records, intervals), reverse=True)[1]
