"""Lambert's problem by the method of Izzo (2015).

Vectors (..., 3) and times (...) broadcast, in any consistent units. Where no arc exists the answer is NaN.
"""

from math import inf, nan, sqrt
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.problems.mechanics.izzo import root_of, y_of
from orbitbench.problems.mechanics.kernels import kernel, norm, over_batch, part, put, row
from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, cross, dot, scale

COLLINEAR = 1e-10  # radians from 0 or 180 degrees, within which the ends fix no plane


def lambert(
    r1: ArrayLike,
    r2: ArrayLike,
    time: ArrayLike,
    mu: float,
    *,
    revolutions: int = 0,
    branch: Literal["left", "right"] = "left",
    prograde: bool = True,
    normal: ArrayLike = (0.0, 0.0, 1.0),
) -> tuple[Floats, Floats]:
    """The velocities at both ends of the arc from r1 to r2. Whole revolutions have two branches.

    Prograde is counterclockwise about `normal`. At 0 and 180 degrees the arc lies in the plane through r1
    that is nearest to square with `normal`. Where the ends coincide, the right branch has an apsis there.
    """
    if revolutions < 0 or branch not in ("left", "right"):
        raise ValueError("Give revolutions >= 0, and the branch 'left' or 'right'.")
    pole = np.asarray(normal, float) * (1 if prograde else -1)
    right = branch == "right" and revolutions > 0
    return over_batch(_arcs, (r1, r2, pole), time, float(mu), float(revolutions), right)


class Geometry(NamedTuple):
    """Izzo's constants, and the radial and forward directions at both ends."""

    lam: float
    chord: float
    time: float
    gamma: float
    rho: float
    sigma: float
    radius1: float
    radius2: float
    out1: Triple
    out2: Triple
    along1: Triple
    along2: Triple


@part
def geometry_of(r1: Triple, r2: Triple, pole: Triple, time: float, mu: float) -> Geometry:
    """The constants of the arcs from r1 to r2 that run counterclockwise about the pole."""
    radius1, radius2, c = norm(r1), norm(r2), norm(blend(1.0, r2, -1.0, r1))
    out1, out2 = scale(1 / radius1, r1), scale(1 / radius2, r2)
    mean, apart = blend(0.5, out1, 0.5, out2), blend(0.5, out2, -0.5, out1)
    cos_half, sin_half, sense = norm(mean), norm(apart), 1.0
    if 2 * min(cos_half, sin_half) > COLLINEAR:
        normal = cross(out1, mean if cos_half < sin_half else apart)
        sense = -1.0 if dot(normal, pole) < 0 else 1.0
    else:
        normal = blend(1.0, pole, -dot(pole, out1), out1)
    normal = scale(sense / norm(normal), normal)
    s, radius = (radius1 + radius2 + c) / 2, sqrt(radius1 * radius2)
    lam, chord, rho, sigma = 1.0, 0.0, 0.0, 1.0
    if c > COLLINEAR * radius:
        lam, chord = sense * radius * cos_half / s, c / s
        rho, sigma = (radius1 - radius2) / c, 2 * radius * sin_half / c
    gamma = sqrt(mu * s / 2)
    along1, along2 = cross(normal, out1), cross(normal, out2)
    scaled_time = 2 * gamma * time / (s * s)
    return Geometry(lam, chord, scaled_time, gamma, rho, sigma, radius1, radius2, out1, out2, along1, along2)


@part
def velocities(g: Geometry, x: float, y: float) -> tuple[Triple, Triple]:
    """The velocities at both ends of the arc with this root. They are linear in x and y."""
    less = g.lam * y - x
    more = g.rho * (g.lam * y + x)
    momentum = g.sigma * (y + g.lam * x)
    unit1, unit2 = g.gamma / g.radius1, g.gamma / g.radius2
    return (
        blend(unit1 * (less - more), g.out1, unit1 * momentum, g.along1),
        blend(-unit2 * (less + more), g.out2, unit2 * momentum, g.along2),
    )


@kernel
def _arcs(
    r1: Floats,
    r2: Floats,
    pole: Floats,
    time: Floats,
    mu: float,
    turns: float,
    right: bool,
    v1: Floats,
    v2: Floats,
) -> None:
    for i in range(len(time)):
        g = geometry_of(row(r1, i), row(r2, i), row(pole, i), time[i], mu)
        x = root_of(g.time, g.lam, g.chord, turns, right, nan) if 0 < g.time < inf else nan
        leaving, arriving = velocities(g, x, y_of(x, g.lam, g.chord))
        put(v1, i, leaving)
        put(v2, i, arriving)
