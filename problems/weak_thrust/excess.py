"""The checker's integral of max(0, |U| - level), from above.

The integrand is convex in U, and on each piece U is a weighted mean of four Bezier points. By Jensen's
inequality its mean lies between its value at the mean of the points and the mean of its values at them. A
piece is halved until the two agree, and the greater counts.
"""

from math import sqrt

import numpy as np

from orbitbench.problems.correction.peak import along_best_ray
from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.kernels import inlined, kernel
from orbitbench.problems.mechanics.vectors import Floats

DEPTH = 40  # halvings of a piece, down to about the rounding of a time
RELATIVE_ROUNDING = 1e-13  # the two means can agree no better than these
ABSOLUTE_ROUNDING = 1e-15


def integrate_excess(
    system: System, multipliers: Floats, level: float, tolerance: float, stride_s: float
) -> float:
    """An upper bound on the integral of max(0, |U| - level) over the window, in seconds.

    Args:
        system: Whose response gives U.
        multipliers: One for each parameter.
        level: The threshold of |U|.
        tolerance: By how much the bound may be too great, for each second.
        stride_s: A longer stretch gets only the tolerance of one that is this long.
    """
    return _excess(
        system.controls, system.knots, system.ray_directions, multipliers, level, tolerance, stride_s
    )


@kernel
def _excess(
    controls: Floats, knots: Floats, rays: Floats, lam: Floats, level: float, tolerance: float, stride: float
) -> float:
    total = 0.0
    points, widths = np.empty((DEPTH + 1, 4, 3)), np.empty(DEPTH + 1)  # a stack of stretches
    for piece in range(len(controls)):
        for j in range(4):
            for axis in range(3):
                value = 0.0
                for i in range(len(lam)):
                    value += lam[i] * controls[piece, j, i, axis]
                points[0, j, axis] = value
        top, widths[0] = 0, knots[piece + 1] - knots[piece]
        while top >= 0:
            upper = x = y = z = 0.0
            for j in range(4):
                upper += _above(points[top, j, 0], points[top, j, 1], points[top, j, 2], rays, level) / 4
                x, y, z = x + points[top, j, 0], y + points[top, j, 1], z + points[top, j, 2]
            lower = _above(x / 4, y / 4, z / 4, rays, level)
            doubt = (upper * (1 - RELATIVE_ROUNDING) - lower - ABSOLUTE_ROUNDING) * widths[top]
            if top == DEPTH or not doubt > tolerance * min(widths[top], stride):
                total += upper * widths[top]
                top -= 1
                continue
            for axis in range(3):  # de Casteljau's halving
                for step in range(4):
                    points[top + 1, step, axis] = points[top, 0, axis]
                    for j in range(3 - step):
                        points[top, j, axis] = (points[top, j, axis] + points[top, j + 1, axis]) / 2
            widths[top] = widths[top + 1] = widths[top] / 2
            top += 1
    return total


@inlined
def _above(x: float, y: float, z: float, rays: Floats, level: float) -> float:
    return max((along_best_ray(rays, x, y, z) if len(rays) else sqrt(x * x + y * y + z * z)) - level, 0.0)
