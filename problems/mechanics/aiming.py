"""The aiming distance: where a hyperbola would pass a planet that had no gravity."""

from dataclasses import dataclass
from math import cos, sin, sqrt

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.errors import InputError
from orbitbench.problems.mechanics.vectors import Floats

ALONG_Z = 1e-12  # the sine under which rounding would choose the axis T


@dataclass(frozen=True, eq=False)
class Approach:
    """The incoming asymptote S, the axes T = unit(S x z) and R = S x T, and the b-vector between them."""

    v_inf: float
    asymptote: Floats
    t_axis: Floats
    r_axis: Floats
    b: Floats


def approach(position: ArrayLike, velocity: ArrayLike, mu: float) -> Approach:
    """The hyperbola through a planet-centered state. Where S lies along z, T is the x axis."""
    r, v = np.asarray(position, float), np.asarray(velocity, float)
    radius = float(np.linalg.norm(r))
    if radius == 0:
        raise InputError("The position is the planet's center. Give a point on the approach.")
    if v @ v <= 2 * mu / radius:
        raise InputError(
            f"The speed {sqrt(v @ v):.6g} km/s is within the escape speed {sqrt(2 * mu / radius):.6g} km/s, "
            "so the orbit has no asymptote. Give a planet-centered state on a hyperbola, in km and km/s."
        )
    v_inf = sqrt(v @ v - 2 * mu / radius)
    momentum = np.cross(r, v)
    laplace = np.cross(v, momentum) - mu * r / radius
    asymptote = mu * laplace + v_inf * np.cross(momentum, laplace)
    asymptote /= np.linalg.norm(asymptote)
    across = np.cross(asymptote, (0.0, 0.0, 1.0))
    sine = np.linalg.norm(across)
    t_axis = across / sine if sine > ALONG_Z else np.array([1.0, 0.0, 0.0])
    r_axis = np.cross(asymptote, t_axis)
    return Approach(v_inf, asymptote, t_axis, r_axis, b=np.cross(asymptote, momentum) / v_inf)


def capture_radius(radius: float, v_inf: float, mu: float) -> float:
    """The aiming distance that grazes a sphere of this radius."""
    return radius * sqrt(1 + 2 * mu / (radius * v_inf**2))


def aiming_distances_through(radius: float, angle: float, v_inf: float, mu: float) -> tuple[float, float]:
    """The aiming distances of the two hyperbolas through a point, at `angle` from the upstream direction.

    The negative one passes the planet on the far side. Kiselev's factor sin(angle) is taken under the
    root, which keeps the formula finite straight behind the planet.
    """
    half = radius * sin(angle) / 2
    root = sqrt(half**2 + mu * radius * (1 - cos(angle)) / v_inf**2)
    return half + root, half - root
