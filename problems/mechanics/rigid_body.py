"""Rigid-body algebra, written once for numbers, CasADi symbols and numba.

Arguments are indexed by component and results are tuples of components, so a component may be a float, a
symbol, or an array of many values. Wrap a result in `np.array(...)` or `ca.vertcat(*...)`. A matrix is a
sequence of rows. Quaternions are Hamilton's, scalar first, and an attitude maps body axes to inertial ones.
The four functions of angles, which come last, take no symbols.
To call these from numba, pass each of `KERNELS` to `kernels.inlined`.
"""

from typing import Any

import numpy as np

from orbitbench.problems.mechanics.vectors import Triple, cross, dot

Quaternion = tuple[Any, Any, Any, Any]
Rows = tuple[tuple[float, float, float], tuple[float, float, float], tuple[float, float, float]]


def transform(matrix: Any, v: Any) -> Triple:
    return dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v)


def multiply(p: Any, q: Any) -> Quaternion:
    """Hamilton's product: the turn p, and then q about the axes that p has turned."""
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


def conjugate(q: Any) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


def normalize(q: Any) -> Quaternion:
    size = (q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2) ** 0.5
    return q[0] / size, q[1] / size, q[2] / size, q[3] / size


def rotation_matrix(q: Any) -> tuple[Triple, Triple, Triple]:
    """The rows of the matrix that takes body components to inertial ones, for a unit quaternion."""
    w, x, y, z = q[0], q[1], q[2], q[3]
    return (
        (w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z),
    )


def to_inertial(q: Any, v: Any) -> Triple:
    return transform(rotation_matrix(q), v)


def to_body(q: Any, v: Any) -> Triple:
    return transform(rotation_matrix(conjugate(q)), v)


def quaternion_rate(q: Any, rate: Any) -> Quaternion:
    """dq/dt, for an angular velocity in body axes."""
    return multiply(q, (0.0, rate[0] / 2, rate[1] / 2, rate[2] / 2))


def angular_acceleration(
    inertia: Any, inverse: Any, rate: Any, torque: Any, stored: Any = (0.0, 0.0, 0.0)
) -> Triple:
    """Euler's equation, J w' = torque - w x (J w + stored), in body axes.

    `inverse` is the inverse of J and `stored` the wheels' momentum, whose reaction belongs in `torque`.
    """
    own = transform(inertia, rate)
    gyroscopic = cross(rate, (own[0] + stored[0], own[1] + stored[1], own[2] + stored[2]))
    net = (torque[0] - gyroscopic[0], torque[1] - gyroscopic[1], torque[2] - gyroscopic[2])
    return transform(inverse, net)


def from_axis_angle(axis: Any, angle: Any) -> Quaternion:
    """A turn about a unit vector."""
    sine = np.sin(angle / 2)
    return np.cos(angle / 2), sine * axis[0], sine * axis[1], sine * axis[2]


def from_euler_zxz(psi: Any, theta: Any, phi: Any) -> Quaternion:
    """The attitude of the classical angles of precession, nutation and spin."""
    cosine, sine = np.cos(theta / 2), np.sin(theta / 2)
    mean, half = (psi + phi) / 2, (psi - phi) / 2
    return cosine * np.cos(mean), sine * np.cos(half), sine * np.sin(half), cosine * np.sin(mean)


def rotation_angle(q: Any) -> Any:
    """The angle of a turn, in [0, pi], accurate near both ends."""
    return 2 * np.arctan2((q[1] ** 2 + q[2] ** 2 + q[3] ** 2) ** 0.5, np.fabs(q[0]))


def angle_between(a: Any, b: Any) -> Any:
    """The angle between two vectors of any length, accurate near 0 and pi."""
    normal = cross(a, b)
    return np.arctan2(dot(normal, normal) ** 0.5, dot(a, b))


KERNELS = (
    transform, multiply, conjugate, normalize, rotation_matrix, to_inertial, to_body,
    quaternion_rate, angular_acceleration, from_axis_angle, from_euler_zxz, rotation_angle, angle_between,
)  # fmt: skip
