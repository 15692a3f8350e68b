"""Least squares with a zero-mean Gaussian prior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from vmf_gravity._types import Array, Mask

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Fit:
    """A Gaussian estimate of a sensor's errors, which are 0 for a perfect sensor."""

    value: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    def __getitem__(self, part: slice) -> Fit:
        return Fit(self.value[part], self.covariance[part, part])

    def given_zero(self, held: Mask) -> Fit:
        """Condition the other values on the `held` ones being 0. Those keep their estimates."""
        C, free = self.covariance, ~held
        gain = np.linalg.solve(C[np.ix_(held, held)], C[held]).T * free[:, None]
        covariance = (C - gain @ C[held]) * np.equal.outer(held, held)
        return Fit(self.value - gain @ self.value[held], covariance)


def refine(x0: Array, prior: Array, residuals: Function, jacobian: Function | None = None) -> Fit:
    """Take a few steps. `residuals` are whitened, and `prior` has each value's σ."""
    result = least_squares(
        lambda x: np.concatenate([residuals(x), x / prior]),
        x0,
        (lambda x: np.vstack([jacobian(x), np.diag(1 / prior)])) if jacobian else "2-point",
        x_scale=prior,
        max_nfev=4,
        ftol=1e-3,
    )
    return Fit(result.x, np.linalg.inv(result.jac.T @ result.jac))
