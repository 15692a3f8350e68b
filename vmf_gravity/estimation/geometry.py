"""Vectors and quaternions (x, y, z, w) as tuples, which compiled code keeps in registers."""

import itertools
import math

import numpy as np

from vmf_gravity._types import Array

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # Its rows.

ZERO: Vector = (0.0, 0.0, 0.0)
X: Vector = (1.0, 0.0, 0.0)
Y: Vector = (0.0, 1.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
ABSENT: Vector = (math.nan, math.nan, math.nan)
ZERO_MATRIX: Matrix = (ZERO, ZERO, ZERO)
IDENTITY_MATRIX: Matrix = (X, Y, UP)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
SMALL_TURN = 0.5  # rad
# The 48 ways to reorder and negate the axes, as (order, signs). The first changes nothing.
SIGNED_PERMUTATIONS = tuple(
    itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))
)
_C4, _S4, _C5, _S5 = (0.5**n / math.factorial(n) for n in range(8, 12))


def axes_of(wiring: Array) -> str:
    """A signed permutation matrix in words, such as "+y, +x, -z"."""
    return ", ".join("+-"[int(row.sum() < 0)] + "xyz"[np.argmax(np.abs(row))] for row in wiring)


def vector(array: Array, at: int = 0) -> Vector:
    return float(array[at]), float(array[at + 1]), float(array[at + 2])


def row(array: Array, k: int) -> Vector:
    """Row k of an array of shape (n, 3)."""
    return float(array[k, 0]), float(array[k, 1]), float(array[k, 2])


def put(array: Array, values: tuple[float, ...], at: int = 0) -> None:
    for i in range(len(values)):
        array[at + i] = values[i]


def present(a: Vector) -> bool:
    return a[0] == a[0]


def within(a: Vector, limit: float) -> bool:
    return abs(a[0]) <= limit and abs(a[1]) <= limit and abs(a[2]) <= limit


def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


def plus(a: Vector, b: Vector, factor: float = 1.0) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def towards(a: Vector, b: Vector, share: float) -> Vector:
    """One step of a running mean."""
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def square(a: Vector) -> float:
    return a[0] * a[0] + a[1] * a[1] + a[2] * a[2]


def level_square(a: Vector) -> float:
    """The square of the part that lies in the x-y plane."""
    return a[0] * a[0] + a[1] * a[1]


def trace(a: Matrix) -> float:
    return a[0][0] + a[1][1] + a[2][2]


def scaled_matrix(a: Matrix, factor: float) -> Matrix:
    return scaled(a[0], factor), scaled(a[1], factor), scaled(a[2], factor)


def outer(a: Vector, b: Vector) -> tuple[float, ...]:
    """The nine entries of a bᵀ, row by row."""
    return scaled(b, a[0]) + scaled(b, a[1]) + scaled(b, a[2])


def rows_of(m: tuple[float, ...]) -> Matrix:
    """The matrix whose nine entries are given row by row."""
    return (m[0], m[1], m[2]), (m[3], m[4], m[5]), (m[6], m[7], m[8])


def matrix_square(a: Matrix) -> float:
    """The sum of the squares of its entries."""
    return square(a[0]) + square(a[1]) + square(a[2])


def apart(a: Vector, b: Vector) -> float:
    """The square of the distance."""
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


def norm(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def direction(a: Vector) -> Vector:
    """The unit vector along `a`, or UP where there is none."""
    length = norm(a)
    return scaled(a, 1.0 / length) if length > 1e-150 else UP


def times(matrix: Matrix, a: Vector) -> Vector:
    (p, q, r), (x, y, z) = matrix, a
    return (
        p[0] * x + p[1] * y + p[2] * z,
        q[0] * x + q[1] * y + q[2] * z,
        r[0] * x + r[1] * y + r[2] * z,
    )


def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = p, q
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def normalised(q: Quaternion) -> Quaternion:
    length = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    if length < 1e-150:
        return IDENTITY
    s = 1.0 / length
    return q[0] * s, q[1] * s, q[2] * s, q[3] * s


def rotate(q: Quaternion, a: Vector) -> Vector:
    x, y, z, w = q
    i, j, k = 2.0 * (y * a[2] - z * a[1]), 2.0 * (z * a[0] - x * a[2]), 2.0 * (x * a[1] - y * a[0])
    return a[0] + w * i + y * k - z * j, a[1] + w * j + z * i - x * k, a[2] + w * k + x * j - y * i


def up_in_body(q: Quaternion) -> Vector:
    """The z axis of the outer frame, seen from the frame that q places in it."""
    x, y, z, w = q
    a, b = x + x, y + y
    return a * z - b * w, b * z + a * w, 1.0 - (a * x + b * y)


def to_matrix(q: Quaternion) -> Matrix:
    x, y, z, w = q
    a, b, c = x + x, y + y, z + z
    xx, yy, zz = a * x, b * y, c * z
    xy, xz, yz = a * y, a * z, b * z
    wx, wy, wz = a * w, b * w, c * w
    return (
        (1.0 - (yy + zz), xy - wz, xz + wy),
        (xy + wz, 1.0 - (xx + zz), yz - wx),
        (xz - wy, yz + wx, 1.0 - (xx + yy)),
    )


def plus_matrix(a: Matrix, b: Matrix, factor: float) -> Matrix:
    (p, q, r), (u, v, w), k = a, b, factor
    return (
        (p[0] + k * u[0], p[1] + k * u[1], p[2] + k * u[2]),
        (q[0] + k * v[0], q[1] + k * v[1], q[2] + k * v[2]),
        (r[0] + k * w[0], r[1] + k * w[1], r[2] + k * w[2]),
    )


def half_angle(u: float) -> tuple[float, float]:
    """sin(a / 2) / a and cos(a / 2), for u = a². Up to SMALL_TURN the series are exact."""
    w = u * u  # Halves that do not wait for each other.
    s = 0.5 - u * (1 / 48) + w * (1 / 3840 - u * (1 / 645120) + w * (_S4 - u * _S5))
    return s, 1.0 - u * (1 / 8) + w * (1 / 384 - u * (1 / 46080) + w * (_C4 - u * _C5))


def from_rotation_vector(a: Vector) -> Quaternion:
    x, y, z = a
    u = x * x + y * y + z * z
    if u < 4e-3:  # The series are exact here, and quicker.
        s = 0.5 - u * (1 / 48 - u * (1 / 3840 - u * (1 / 645120)))
        return x * s, y * s, z * s, 1.0 - u * (1 / 8 - u * (1 / 384 - u * (1 / 46080)))
    half = 0.5 * math.sqrt(u)
    s = 0.5 * math.sin(half) / half
    return x * s, y * s, z * s, math.cos(half)


def levelling(a: Vector) -> Quaternion:
    """The shortest rotation that takes the direction of `a` to UP."""
    level, length = a[0] * a[0] + a[1] * a[1], norm(a)
    if a[2] >= 0.0:
        return normalised((a[1], -a[0], 0.0, length + a[2]))
    if level < 1e-200:
        return 1.0, 0.0, 0.0, 0.0
    return normalised((a[1], -a[0], 0.0, level / (length - a[2])))


def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Fixed-axis roll, pitch and yaw, as in REP 103."""
    tilt = multiply(from_rotation_vector((0.0, pitch, 0.0)), from_rotation_vector((roll, 0.0, 0.0)))
    return multiply(from_rotation_vector((0.0, 0.0, yaw)), tilt)


def roll_and_pitch(up: Vector) -> tuple[float, float]:
    return math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))


def to_euler(q: Quaternion) -> Vector:
    roll, pitch = roll_and_pitch(up_in_body(q))
    # Taking yaw from what roll and pitch leave keeps the three consistent at ±90° of pitch.
    rest = multiply(q, inverse(from_euler(roll, pitch, 0.0)))
    return roll, pitch, math.atan2(2.0 * rest[2] * rest[3], rest[3] ** 2 - rest[2] ** 2)


def with_yaw_zero(up: Vector) -> Quaternion:
    """The attitude that has this up in the body frame."""
    roll, pitch = roll_and_pitch(up)
    return from_euler(roll, pitch, 0.0)


def about_z(angle: float) -> Quaternion:
    return 0.0, 0.0, math.sin(0.5 * angle), math.cos(0.5 * angle)


def to_rotation_vector(q: Quaternion) -> Vector:
    axis = scaled((q[0], q[1], q[2]), math.copysign(1.0, q[3]))
    sine = norm(axis)
    return scaled(axis, 2.0 if sine < 1e-4 else 2.0 * math.atan2(sine, abs(q[3])) / sine)


def times_transposed(matrix: Matrix, a: Vector) -> Vector:
    (p, q, r), (x, y, z) = matrix, a
    return (
        p[0] * x + q[0] * y + r[0] * z,
        p[1] * x + q[1] * y + r[1] * z,
        p[2] * x + q[2] * y + r[2] * z,
    )


def plus_outer(matrix: Matrix, a: Vector, b: Vector) -> Matrix:
    return plus(matrix[0], b, a[0]), plus(matrix[1], b, a[1]), plus(matrix[2], b, a[2])


def product(a: Matrix, b: Matrix) -> Matrix:
    return times_transposed(b, a[0]), times_transposed(b, a[1]), times_transposed(b, a[2])


def inverted(a: Matrix) -> tuple[Matrix, float]:
    """The inverse of a positive definite matrix, and its determinant."""
    adjugate = cross(a[1], a[2]), cross(a[2], a[0]), cross(a[0], a[1])
    size = max(dot(a[0], adjugate[0]), 1e-60)
    return scaled_matrix(adjugate, 1.0 / size), size


def matrix_at(array: Array, at: int) -> Matrix:
    return vector(array, at), vector(array, at + 3), vector(array, at + 6)


def between(p: Quaternion, q: Quaternion, share: float) -> Quaternion:
    """Interpolate between two rotations that are close, and of the same sign."""
    x, y, z = towards((p[0], p[1], p[2]), (q[0], q[1], q[2]), share)
    w = p[3] + share * (q[3] - p[3])
    s = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return x * s, y * s, z * s, w * s
