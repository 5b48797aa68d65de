"""Lambert's problem by the method of Izzo (2015): one named arc, or the cheapest of them all.

Vectors (..., 3) and times (...) broadcast, in any consistent units. Where no arc exists the answer is NaN.
"""

from math import floor, inf, nan, pi, sqrt
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.problems.mechanics.izzo import flight_time, root_of, y_of
from orbitbench.problems.mechanics.kernels import (
    Floats,
    Triple,
    blend,
    cross,
    dot,
    kernel,
    norm,
    over_batch,
    part,
    put,
    row,
    scale,
)

COLLINEAR = 1e-10  # radians from 0 or 180 degrees, within which the ends fix no plane
NOWHERE = (nan, nan, nan)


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


def cheapest_transfer(
    r1: ArrayLike,
    v1: ArrayLike,
    r2: ArrayLike,
    v2: ArrayLike,
    time: ArrayLike,
    mu: float,
    *,
    min_periapsis: float = 0.0,
) -> tuple[Floats, Floats]:
    """The two burns of least total size from state 1 to state 2, over every revolution, branch and sense.

    At 0 and 180 degrees the arc stays in the plane of state 1.
    """
    return over_batch(_transfers, (r1, v1, r2, v2), time, float(mu), float(min_periapsis))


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
def _geometry(r1: Triple, r2: Triple, pole: Triple, time: float, mu: float) -> Geometry:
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
    gamma, along1, along2 = sqrt(mu * s / 2), cross(normal, out1), cross(normal, out2)
    scaled_time = 2 * gamma * time / (s * s)
    return Geometry(lam, chord, scaled_time, gamma, rho, sigma, radius1, radius2, out1, out2, along1, along2)


@part
def _velocities(g: Geometry, x: float, y: float) -> tuple[Triple, Triple]:
    """Linear in x and y."""
    less, more, momentum = g.lam * y - x, g.rho * (g.lam * y + x), g.sigma * (y + g.lam * x)
    unit1, unit2 = g.gamma / g.radius1, g.gamma / g.radius2
    return (
        blend(unit1 * (less - more), g.out1, unit1 * momentum, g.along1),
        blend(-unit2 * (less + more), g.out2, unit2 * momentum, g.along2),
    )


@part
def cheapest_one(
    r1: Triple, v1: Triple, r2: Triple, v2: Triple, pole: Triple, time: float, mu: float, min_periapsis: float
) -> tuple[float, Triple, Triple]:
    """The cost and burns of `cheapest_transfer`, inside kernels. `pole` states the singular cases' plane."""
    best = inf, NOWHERE, NOWHERE
    for sense in (1.0, -1.0):
        g = _geometry(r1, r2, scale(sense, pole), time, mu)
        if not 0 < g.time < 1e9 or g.along1[0] != g.along1[0]:
            break
        best = _cheapest_root(g, v1, v2, mu, min_periapsis, best)
        # An arc the other way round must at least undo all forward and sideways motion at both ends.
        if _reversal(v1, g.out1, g.along1) + _reversal(v2, g.out2, g.along2) >= best[0]:
            break
    return best


@part
def _reversal(v: Triple, out: Triple, along: Triple) -> float:
    radial, backward = dot(v, out), min(dot(v, along), 0.0)
    return sqrt(max(dot(v, v) - radial * radial - backward * backward, 0.0))


@part
def _cheapest_root(
    g: Geometry, v1: Triple, v2: Triple, mu: float, min_periapsis: float, best: tuple[float, Triple, Triple]
) -> tuple[float, Triple, Triple]:
    """Improve on `best`, walking outward through the roots from the x that best fits the given orbits.

    In order of x the roots are: left 0, 1, ..., most, then right most, ..., 1. The cost is convex in (x, y),
    and y in x, so its tangent plane at one root bounds it at all that lie beyond. That ends each walk.
    """
    most = floor(g.time / pi)
    (x1, x2), (y1, y2) = _velocities(g, 1.0, 0.0), _velocities(g, 0.0, 1.0)
    xx, xy, yy = dot(x1, x1) + dot(x2, x2), dot(x1, y1) + dot(x2, y2), dot(y1, y1) + dot(y2, y2)
    xv, yv = dot(x1, v1) + dot(x2, v2), dot(y1, v1) + dot(y2, v2)
    start = (xv * yy - yv * xy) / (xx * yy - xy * xy + 1e-300)
    start = min(start, 0.99) if start > -0.99 else -0.99
    bare, slope, _, _ = flight_time(start, g.lam, g.chord, 0.0)
    e = 1 - start * start
    per_turn = pi / (e * sqrt(e))
    fitting = (g.time - bare) / per_turn
    slope += 3 * start * (g.time - bare) / e
    whole = min(max(floor(fitting), 0), most)
    first = whole if slope < 0 else 2 * most - whole
    for direction in (-1, 1):
        index = first + max(direction, 0)
        while 0 <= index <= 2 * most:
            right = index > most
            turns = float(2 * most + 1 - index if right else index)
            index += direction
            guess = start + (fitting - turns) * per_turn / slope if abs(fitting - turns) < 2 else nan
            x = root_of(g.time, g.lam, g.chord, turns, right, guess)
            if x != x:
                continue
            y = y_of(x, g.lam, g.chord)
            leaving = blend(x, x1, y, y1)
            burn1, burn2 = blend(1.0, leaving, -1.0, v1), blend(1.0, v2, -1.0, blend(x, x2, y, y2))
            size1, size2 = norm(burn1), norm(burn2)
            if size1 + size2 < best[0] and _periapsis(g, leaving, mu) >= min_periapsis:
                best = size1 + size2, burn1, burn2
            if x < 1:
                by_x = dot(burn1, x1) / (size1 + 1e-300) - dot(burn2, x2) / (size2 + 1e-300)
                by_y = dot(burn1, y1) / (size1 + 1e-300) - dot(burn2, y2) / (size2 + 1e-300)
                run = direction - x
                drop = by_x * run + min(by_y * run * g.lam * g.lam * x / y, by_y * (1 - y))
                if size1 + size2 + min(drop, 0.0) >= best[0]:
                    break
    return best


@part
def _periapsis(g: Geometry, leaving: Triple, mu: float) -> float:
    momentum = g.radius1 * dot(leaving, g.along1)
    p = momentum * momentum / mu
    e_cos, e_sin = p / g.radius1 - 1, momentum * dot(leaving, g.out1) / mu
    return p / (1 + sqrt(e_cos * e_cos + e_sin * e_sin))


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
        g = _geometry(row(r1, i), row(r2, i), row(pole, i), time[i], mu)
        x = root_of(g.time, g.lam, g.chord, turns, right, nan) if 0 < g.time < inf else nan
        leaving, arriving = _velocities(g, x, y_of(x, g.lam, g.chord))
        put(v1, i, leaving)
        put(v2, i, arriving)


@kernel
def _transfers(
    r1: Floats,
    v1: Floats,
    r2: Floats,
    v2: Floats,
    time: Floats,
    mu: float,
    lowest: float,
    dv1: Floats,
    dv2: Floats,
) -> None:
    for i in range(len(time)):
        r, v = row(r1, i), row(v1, i)
        _, burn1, burn2 = cheapest_one(r, v, row(r2, i), row(v2, i), cross(r, v), time[i], mu, lowest)
        put(dv1, i, burn1)
        put(dv2, i, burn2)
