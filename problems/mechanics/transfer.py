"""The cheapest two-burn transfer between two states, over all of Lambert's arcs.

Vectors (..., 3) and times (...) broadcast, in any consistent units. Where no arc exists the answer is NaN.
"""

from math import floor, inf, isnan, nan, pi, sqrt

from numpy.typing import ArrayLike

from orbitbench.problems.mechanics.izzo import flight_time, root_of, y_of
from orbitbench.problems.mechanics.kernels import kernel, norm, over_batch, part, put, row
from orbitbench.problems.mechanics.lambert import Geometry, geometry_of, velocities
from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, cross, dot, scale

NOWHERE = (nan, nan, nan)
TINY = 1e-300  # keeps a quotient finite where its divisor vanishes
LONGEST = 1e9  # of Izzo's T: beyond it the revolutions are too many to walk through
ELLIPTIC = 0.99  # the greatest |x| to start from, since whole revolutions need an ellipse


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


@part
def cheapest_one(
    r1: Triple, v1: Triple, r2: Triple, v2: Triple, pole: Triple, time: float, mu: float, min_periapsis: float
) -> tuple[float, Triple, Triple]:
    """The cost and burns of `cheapest_transfer`, inside kernels. `pole` states the singular cases' plane."""
    best = inf, NOWHERE, NOWHERE
    for sense in (1.0, -1.0):
        g = geometry_of(r1, r2, scale(sense, pole), time, mu)
        if not 0 < g.time < LONGEST or isnan(g.along1[0]):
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
    (x1, x2), (y1, y2) = velocities(g, 1.0, 0.0), velocities(g, 0.0, 1.0)
    xx, xy, yy = dot(x1, x1) + dot(x2, x2), dot(x1, y1) + dot(x2, y2), dot(y1, y1) + dot(y2, y2)
    xv, yv = dot(x1, v1) + dot(x2, v2), dot(y1, v1) + dot(y2, v2)
    start = (xv * yy - yv * xy) / (xx * yy - xy * xy + TINY)
    start = min(start, ELLIPTIC) if start > -ELLIPTIC else -ELLIPTIC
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
            if isnan(x):
                continue
            y = y_of(x, g.lam, g.chord)
            leaving = blend(x, x1, y, y1)
            burn1, burn2 = blend(1.0, leaving, -1.0, v1), blend(1.0, v2, -1.0, blend(x, x2, y, y2))
            size1, size2 = norm(burn1), norm(burn2)
            if size1 + size2 < best[0] and _periapsis(g, leaving, mu) >= min_periapsis:
                best = size1 + size2, burn1, burn2
            if x < 1:
                by_x = dot(burn1, x1) / (size1 + TINY) - dot(burn2, x2) / (size2 + TINY)
                by_y = dot(burn1, y1) / (size1 + TINY) - dot(burn2, y2) / (size2 + TINY)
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
