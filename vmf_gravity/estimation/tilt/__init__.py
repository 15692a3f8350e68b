"""The default model of tilt, as pure functions that take one step for each 0.2 s of readings.

Start at `step.py`; docs/model.md has the equations. Plain Python, numba and JAX all run this
source, so it changes nothing in place, and chooses with `a if condition else b`.
"""
