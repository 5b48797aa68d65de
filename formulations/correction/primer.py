"""The primer U(t) = response^T lambda in compiled code, and the search for its highest peak."""

from math import sqrt

import numpy as np

from orbitbench.formulations.correction.plant import Cubics
from orbitbench.problems.mechanics.kernels import inlined, part, row
from orbitbench.problems.mechanics.vectors import Floats, Triple, dot

SEARCH_CELLS = 6  # |U|^2 is a sextic on a piece, so its slope has at most five roots
ROOT_STEPS = 40
ROOT_TOLERANCE = 1e-8  # of a peak's place, so that its height is exact to rounding
ROUNDING = 1e-14
STACK_SHAPE = (64, 5)  # for each level of the heap: node, first piece, count, the gain at each end


@part
def primer_term(powers: Floats, lam: Floats, piece: int, power: int) -> Triple:
    """One coefficient of the primer's cubic on a piece, for the multipliers `lam`."""
    x = y = z = 0.0
    for i in range(len(lam)):
        x += lam[i] * powers[piece, power, i, 0]
        y += lam[i] * powers[piece, power, i, 1]
        z += lam[i] * powers[piece, power, i, 2]
    return x, y, z


Cubic = tuple[Triple, Triple, Triple, Triple]


@part
def primer_cubic(powers: Floats, lam: Floats, piece: int) -> Cubic:
    """The primer's four coefficients on a piece, in rising powers of the piece's own time s."""
    zero = piece * 0  # Not a literal, for which numba would compile the callee again.
    return (
        primer_term(powers, lam, piece, zero),
        primer_term(powers, lam, piece, zero + 1),
        primer_term(powers, lam, piece, zero + 2),
        primer_term(powers, lam, piece, zero + 3),
    )


@part
def value_at(cubic: Cubic, s: float) -> Triple:
    a, b, c, d = cubic
    return (
        a[0] + s * (b[0] + s * (c[0] + s * d[0])),
        a[1] + s * (b[1] + s * (c[1] + s * d[1])),
        a[2] + s * (b[2] + s * (c[2] + s * d[2])),
    )


@part
def slope_at(cubic: Cubic, s: float) -> Triple:
    _, b, c, d = cubic
    return (
        b[0] + s * (2 * c[0] + 3 * s * d[0]),
        b[1] + s * (2 * c[1] + 3 * s * d[1]),
        b[2] + s * (2 * c[2] + 3 * s * d[2]),
    )


@inlined
def best_ray(u: Triple, rays: Floats) -> int:
    """As `System.nearest_ray`."""
    best = 0
    for ray in range(1, len(rays)):
        best = ray if dot(u, row(rays, ray)) > dot(u, row(rays, best)) else best
    return best


@inlined
def gain(u: Triple, rays: Floats) -> float:
    """As `System.gain`, for an engine with these rays."""
    return max(dot(u, row(rays, best_ray(u, rays))), 0.0) if len(rays) else sqrt(dot(u, u))


@inlined
def heading(u: Triple, rays: Floats) -> Triple:
    """As `System.heading`."""
    if len(rays):
        return row(rays, best_ray(u, rays))
    size = sqrt(dot(u, u))
    return u[0] / size, u[1] / size, u[2] / size


@part
def apply_response(powers: Floats, piece: int, s: float, thrust: Triple, effect: Floats) -> None:
    """Fill `effect` with response(t) @ thrust."""
    for i in range(len(effect)):
        total = 0.0
        for power in range(3, -1, -1):
            term = powers[piece, power, i, 0], powers[piece, power, i, 1], powers[piece, power, i, 2]
            total = total * s + dot(term, thrust)
        effect[i] = total


@inlined
def _rise(cubic: Cubic, s: float, rays: Floats, ray: int) -> float:
    """A number with the sign of the slope of one ray's gain; of |U| for the ray -1."""
    return dot(value_at(cubic, s) if ray < 0 else row(rays, ray), slope_at(cubic, s))


@part
def _peak_on_piece(cubic: Cubic, rays: Floats) -> tuple[float, float]:
    """The greatest gain on a piece, and where it is."""
    best, place = gain(cubic[0], rays), 0.0
    if gain(value_at(cubic, 1.0), rays) > best:
        best, place = gain(value_at(cubic, 1.0), rays), 1.0
    for ray in range(0 if len(rays) else -1, len(rays)):
        after = _rise(cubic, 0.0, rays, ray)
        for cell in range(SEARCH_CELLS):
            low, high = cell / SEARCH_CELLS, (cell + 1) / SEARCH_CELLS
            before, after = after, _rise(cubic, high, rays, ray)
            if not before > 0 >= after:
                continue
            up, down, s = before, after, low
            for _ in range(ROOT_STEPS):  # False position, with the Illinois rule.
                last, s = s, low + (high - low) * up / (up - down)
                rise = _rise(cubic, s, rays, ray)
                if abs(s - last) < ROOT_TOLERANCE or rise == 0:
                    break
                if rise > 0:
                    low, up, down = s, rise, down / 2 if last == low else down
                else:
                    high, down, up = s, rise, up / 2 if last == high else up
            if gain(value_at(cubic, s), rays) > best:
                best, place = gain(value_at(cubic, s), rays), s
    return best, place


@part
def find_highest_peak(cubics: Cubics, lam: Floats, stack: Floats) -> tuple[float, int, float]:
    """The greatest gain over the window, its piece and its place there. `stack` is scratch.

    A run of pieces is skipped if the gains at its ends, plus its slack, stay under the best so far.
    """
    powers, slack, rays = cubics.powers, cubics.slack, cubics.rays
    pieces, leaves, length = len(powers) - 1, len(slack) // 2, 0.0
    for value in lam:
        length += value * value
    length, zero = sqrt(length), pieces * 0
    best, best_piece, best_place = -1.0, 0, 0.0
    stack[0, 0], stack[0, 1], stack[0, 2] = 1, 0, leaves
    stack[0, 3] = gain(primer_term(powers, lam, zero, zero), rays)
    stack[0, 4] = gain(primer_term(powers, lam, pieces, zero), rays)
    top = 1
    while top:
        top -= 1
        node, first, count = np.int64(stack[top, 0]), np.int64(stack[top, 1]), np.int64(stack[top, 2])
        left, right = stack[top, 3], stack[top, 4]
        while first < pieces and max(left, right) + length * slack[node] > best * (1 + ROUNDING):
            if count == 1:
                height, place = _peak_on_piece(primer_cubic(powers, lam, first), rays)
                if height > best:
                    best, best_piece, best_place = height, int(first), place
                break
            count //= 2
            middle = gain(primer_term(powers, lam, min(first + count, pieces), zero), rays)
            stack[top, 2] = count
            if left >= right or first + count >= pieces:
                stack[top, 0], stack[top, 1] = 2 * node + 1, first + count
                stack[top, 3], stack[top, 4] = middle, right
                node, right = 2 * node, middle
            else:
                stack[top, 0], stack[top, 1], stack[top, 3], stack[top, 4] = 2 * node, first, left, middle
                node, first, left = 2 * node + 1, first + count, middle
            top += 1
    return best, best_piece, best_place
