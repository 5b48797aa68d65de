"""The checkers' maximum of |U| over continuous time.

On each piece U is a cubic, so |U|^2 is a polynomial, which never exceeds its Bernstein coefficients. Halving
the pieces whose coefficients stand above the best value seen finds every peak, however narrow.
"""

from math import comb, sqrt

import numpy as np

from orbitbench.problems.correction.system import System
from orbitbench.problems.mechanics.kernels import in_parallel, inlined, kernel, part, row
from orbitbench.problems.mechanics.vectors import Floats, dot

DEPTH = 48  # halvings of a piece, down to about the rounding of a time
CLOSE = 1e-13  # a ceiling this near the best value is as good as reached
CASES_PER_THREAD = 500
# The product of the cubic Bernstein polynomials i and j is this share of the sextic one i + j.
PRODUCT = np.array([[comb(3, i) * comb(3, j) / comb(6, i + j) for j in range(4)] for i in range(4)])


def bound_peak(system: System, multipliers: Floats) -> Floats:
    """An upper bound on max |U(t)| over the window, close to a part in 1e13, for each row of multipliers."""
    rows = np.array(multipliers, float, ndmin=2, order="C")
    peaks = np.empty(len(rows))

    def work(cut: slice) -> None:
        _peaks(system.controls, system.ray_directions, rows[cut], peaks[cut])

    in_parallel(work, len(rows), CASES_PER_THREAD)
    return peaks


@kernel
def _peaks(controls: Floats, rays: Floats, multipliers: Floats, peaks: Floats) -> None:
    pieces = len(controls)
    primer = np.empty((pieces, 4, 3))  # its Bezier points
    ceilings = np.empty(pieces)
    stack = np.empty((DEPTH + 1, 7))
    for case in range(len(multipliers)):
        seen = 0.0  # Of |U| with rays, and of its square without.
        for piece in range(pieces):
            ceiling = 0.0
            for j in range(4):
                x = y = z = 0.0
                for i in range(controls.shape[2]):
                    x += multipliers[case, i] * controls[piece, j, i, 0]
                    y += multipliers[case, i] * controls[piece, j, i, 1]
                    z += multipliers[case, i] * controls[piece, j, i, 2]
                primer[piece, j, 0], primer[piece, j, 1], primer[piece, j, 2] = x, y, z
                height = along_best_ray(rays, x, y, z) if len(rays) else x * x + y * y + z * z
                ceiling = max(ceiling, height)
                if j == 0 or j == 3:
                    seen = max(seen, height)
            ceilings[piece] = ceiling
        for piece in range(pieces):
            if ceilings[piece] > seen * (1 + CLOSE):
                for ray in range(max(len(rays), 1)):
                    for k in range(7):
                        stack[0, k] = 0.0
                    for i in range(4):
                        point = row(primer[piece], i)
                        for j in range(4):
                            other = row(rays, ray) if len(rays) else row(primer[piece], j)
                            stack[0, i + j] += PRODUCT[i, j] * dot(point, other)
                    seen = _climb(stack, seen)
        peaks[case] = (seen if len(rays) else sqrt(seen)) * (1 + CLOSE)


@inlined
def along_best_ray(rays: Floats, x: float, y: float, z: float) -> float:
    """The largest part of a vector along any of the rays, and 0 if that is less."""
    best = 0.0
    for ray in range(len(rays)):
        best = max(best, rays[ray, 0] * x + rays[ray, 1] * y + rays[ray, 2] * z)
    return best


@part
def _climb(stack: Floats, seen: float) -> float:
    """The greater of `seen` and the top of the sextic in the first row, by de Casteljau's halving."""
    top = 0
    while top >= 0:
        ceiling = stack[top, 0]
        for k in range(7):
            ceiling = max(ceiling, stack[top, k])
        seen = max(seen, max(stack[top, 0], stack[top, 6]))
        if top == DEPTH:
            seen = max(seen, ceiling)
        if not ceiling > seen * (1 + CLOSE):
            top -= 1
            continue
        for level in range(7):
            stack[top + 1, level] = stack[top, 0]
            for k in range(6 - level):
                stack[top, k] = (stack[top, k] + stack[top, k + 1]) / 2
        top += 1
    return seen
