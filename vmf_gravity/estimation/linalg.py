"""The matrix operations of a Kalman filter and of its backward pass, for any number of states.

These are the only functions that exist twice. The numpy form defines each, and is what plain Python
and JAX run. The form below it is what numba compiles: it skips the zeros of a Jacobian, and
overwrites the square matrix that it is given. So use only the matrix that a function returns.
"""

import math
from typing import NamedTuple

import numpy as np

from vmf_gravity._types import Array
from vmf_gravity.compiler import compiled_form
from vmf_gravity.compiler.vectors import in_memory, next_nonzero


class Gain(NamedTuple):
    """A measurement update in the form that the backward pass needs.

    With the innovation covariance S = L Lᵀ, the mean changes by `innovation @ W`.
    """

    H: Array  # The Jacobian.
    W: Array  # L⁻¹ H P
    innovation: Array  # Whitened by L⁻¹.
    scale: Array  # The diagonal of L⁻¹. It is 0 for a measurement that is absent.


def product(a: Array, M: Array) -> Array:
    """aᵀ M"""
    return a @ M


@compiled_form(product)
def _product(a: Array, M: Array) -> Array:
    a, M = in_memory(a), in_memory(M)
    total: Array = 0.0 * M[0]
    for j in range(len(M)):
        total = total + a[j] * M[j]
    return total


def _sparse_product(a: Array, M: Array, total: Array) -> Array:
    """total + aᵀ M"""
    j = next_nonzero(a, 0)
    while j < len(a):
        total, j = total + a[j] * M[j], next_nonzero(a, j + 1)
    return total


def _add_sparse_outer(M: Array, a: Array, b: Array) -> None:
    """M += a bᵀ"""
    pattern = np.copy(a)
    j = next_nonzero(pattern, 0)
    while j < len(a):
        M[j], j = M[j] + a[j] * b, next_nonzero(pattern, j + 1)


def _symmetrise(M: Array) -> None:
    for i in range(len(M)):
        for j in range(i):
            M[i, j] = M[j, i] = 0.5 * (M[i, j] + M[j, i])


def diagonal(P: Array) -> Array:
    return P.diagonal()


@compiled_form(diagonal)
def _diagonal(P: Array) -> Array:
    values = in_memory(np.copy(P[0]))
    for i in range(len(P)):
        values[i] = P[i, i]
    return np.copy(values)


def forget(P: Array, kept: Array) -> Array:
    """Clear the rows and columns of the states for which `kept` is 0."""
    return np.where(np.outer(kept, kept) > 0.0, P, 0.0)


@compiled_form(forget)
def _forget(P: Array, kept: Array) -> Array:
    kept = in_memory(kept)
    for i in range(len(P)):
        for j in range(len(P)):
            P[i, j] = P[i, j] if kept[i] * kept[j] > 0.0 else 0.0
    return P


def add_noise(P: Array, variances: Array, A: Array, B: Array) -> Array:
    """P + diag(variances) + Aᵀ B, where Aᵀ B is symmetric."""
    return np.asarray(P + np.diag(variances) + A.T @ B)


@compiled_form(add_noise)
def _add_noise(P: Array, variances: Array, A: Array, B: Array) -> Array:
    variances, A, B = in_memory(variances), in_memory(A), in_memory(B)
    for k in range(len(A)):
        _add_sparse_outer(P, A[k], np.copy(B[k]))
    for i in range(len(P)):
        P[i, i] += variances[i]
    return P


def propagate(P: Array, F: Array) -> Array:
    """A P Aᵀ, where A is the identity with F added to its first rows."""
    top = np.concatenate((P[: len(F)] + F @ P, P[len(F) :]))
    P = np.concatenate((top.T[: len(F)] + F @ top.T, top.T[len(F) :]))
    return 0.5 * (P + P.T)


@compiled_form(propagate)
def _propagate(P: Array, F: Array) -> Array:
    F, top = in_memory(F), in_memory(np.copy(F))
    for i in range(len(F)):
        top[i] = _sparse_product(F[i], P, np.copy(P[i]))
    for i in range(len(F)):
        P[i] = top[i]
        for j in range(len(F), len(P)):
            P[j, i] = top[i, j]
    for i in range(len(F)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = top[i, j] + top[i] @ F[j]
    return P


def shear(P: Array, target: int, source: int, factor: float) -> Array:
    """A P Aᵀ, where A is the identity with `factor` added at [target, source]. Not for JAX."""
    P = P.copy()
    P[target] += factor * P[source]
    P[:, target] += factor * P[:, source]
    return P


@compiled_form(shear)
def _shear(P: Array, target: int, source: int, factor: float) -> Array:
    P[target] = P[target] + factor * P[source]
    P[target, target] += factor * P[target, source]
    for i in range(len(P)):
        P[i, target] = P[target, i]
    return P


def condition(P: Array, H: Array, innovation: Array, variance: Array) -> tuple[Array, Gain]:
    """The covariance given measurements H x + N(0, diag(variance)). An infinite one is absent."""
    weight = variance**-0.5
    weighted = weight[:, None] * H
    cross = weighted @ P
    try:
        L = np.linalg.cholesky(cross @ weighted.T + np.eye(len(H)))
    except np.linalg.LinAlgError:  # Rounding has spoilt P. These measurements are left out.
        L = 1e100 * np.eye(len(H))
    whiten = np.linalg.inv(L)
    W = whiten @ cross
    return P - W.T @ W, Gain(H, W, whiten @ (weight * innovation), weight * whiten.diagonal())


@compiled_form(condition)
def _condition(P: Array, H: Array, innovation: Array, variance: Array) -> tuple[Array, Gain]:
    rows = in_memory(H)
    W = in_memory(0.0 * H)
    z = in_memory(np.copy(innovation))
    r = in_memory(variance)
    scale, count = in_memory(0.0 * innovation), len(H)
    while count > 0 and r[count - 1] == math.inf:
        count -= 1
    for i in range(count):  # First comes all that does not wait for the measurement before.
        W[i] = _sparse_product(rows[i], P, np.copy(W[i]))
        scale[i] = W[i] @ rows[i]
    for i in range(count):  # Here `scale` gets 1 / S, since the next row must not wait for a root.
        row, residual, own = np.copy(W[i]), z[i], scale[i]
        for j in range(i):
            shared = rows[i] @ W[j]
            share = shared * scale[j]
            row, residual, own = row - share * W[j], residual - share * z[j], own - share * shared
        W[i], z[i], scale[i] = row, residual, 1.0 / (r[i] + max(own, 0.0))
    root = np.sqrt(scale)
    scale = in_memory(root)
    for i in range(count):
        W[i] = scale[i] * W[i]
    for j in range(len(P)):
        row = np.copy(P[j])
        for i in range(count):
            row = row - W[i, j] * W[i]
        P[j] = row
    return P, Gain(np.copy(H), np.copy(W), z * root, root)


def condition_back(adjoint: Array, information: Array, gain: Gain) -> tuple[Array, Array, Array]:
    """Carry λ and Λ of the modified Bryson-Frazier smoother back over a measurement update.

    With A = I − K H, they become Hᵀ S⁻¹ ν + Aᵀ λ and Hᵀ S⁻¹ H + Aᵀ Λ A. The third result is what
    the smoothed states leave of each measurement, over its variance.
    """
    H, W, innovation, scale = gain
    coupling = np.eye(len(H)) + scale[:, None] * np.tril(H @ W.T, -1)
    whiten = np.linalg.inv(coupling) * scale
    residual = (innovation - W @ adjoint) @ whiten
    G, V = whiten @ H, W @ information
    half = G.T @ (V - 0.5 * (G + V @ W.T @ G))
    return adjoint + residual @ H, information - (half + half.T), residual


@compiled_form(condition_back)
def _condition_back(adjoint: Array, information: Array, gain: Gain) -> tuple[Array, Array, Array]:
    """Each measurement takes H[i]ᵀ U[i] and its transpose off Λ."""
    H, W, U = gain.H, gain.W, in_memory(np.copy(gain.W))
    z = in_memory(gain.innovation)
    scale = in_memory(gain.scale)
    residual = in_memory(0.0 * gain.scale)
    count, after = len(H), np.copy(adjoint)
    while count > 0 and scale[count - 1] == 0.0:
        count -= 1
    for i in range(count):
        U[i] = product(W[i], information)
    for i in range(count - 1, -1, -1):
        residual[i] = scale[i] * (z[i] - W[i] @ after)
        after = after + residual[i] * H[i]
        u = scale[i] * (U[i] - 0.5 * scale[i] * (U[i] @ W[i] + 1.0) * H[i])
        for j in range(i):
            U[j] = U[j] - (H[i] @ W[j]) * u - (u @ W[j]) * H[i]
        _add_sparse_outer(information, H[i], -2.0 * u)
    _symmetrise(information)
    return after, information, np.copy(residual)


def propagate_back(adjoint: Array, information: Array, F: Array) -> tuple[Array, Array]:
    """Aᵀ λ and Aᵀ Λ A, for the A of `propagate`."""
    half = information + information[:, : len(F)] @ F
    whole = half + F.T @ half[: len(F)]
    return adjoint + adjoint[: len(F)] @ F, 0.5 * (whole + whole.T)


@compiled_form(propagate_back)
def _propagate_back(adjoint: Array, information: Array, F: Array) -> tuple[Array, Array]:
    """Aᵀ Λ A is the symmetric part of Λ + Fᵀ (2 Λ + Λ F)."""
    top = in_memory(np.copy(F))
    for k in range(len(F)):
        top[k] = product(information[k], F) + 2.0 * information[k]
    for j in range(len(information)):
        row = np.copy(information[j])
        for k in range(len(F)):
            row = row + F[k, j] * top[k]
        information[j] = row
    _symmetrise(information)
    return adjoint + product(adjoint, F), information
