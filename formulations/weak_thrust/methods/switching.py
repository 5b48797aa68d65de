"""Where the primer crosses its threshold or changes rays: the roots of polynomials, in compiled code."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.correction.plant import Cubics
from orbitbench.formulations.correction.primer import (
    Cubic,
    best_ray,
    gain,
    primer_cubic,
    primer_term,
    value_at,
)
from orbitbench.problems.mechanics.kernels import kernel, norm, part, row
from orbitbench.problems.mechanics.vectors import Floats, Triple, blend, dot

OFF = -1
BISECTIONS = 50  # down to the rounding of a place in a piece


def find_switches(cubics: Cubics, lam: Floats, level: float) -> tuple[Floats, NDArray[np.int64]]:
    """The times that part the window into steps, and for each step its ray (0 without rays), or OFF."""
    room = 4 * len(cubics.knots)
    times, states = np.empty(room + 1), np.empty(room, np.int64)
    count = _switches(*cubics, lam, level, times, states)
    return times[: count + 1].copy(), states[:count].copy()


@kernel
def _switches(
    knots: Floats,
    powers: Floats,
    slack: Floats,
    rays: Floats,
    lam: Floats,
    level: float,
    times: Floats,
    states: NDArray[np.int64],
) -> int:
    count = 0
    piece = len(lam) * 0  # not a literal, for which numba would compile the callees again
    table = np.empty((7, 7))  # a sextic and its derivatives
    # Room for a sextic's roots, or a cubic's for each ray and pair, and for a bracket.
    cuts = np.empty(8 + 3 * len(rays) ** 2)
    while piece < len(knots) - 1:
        cubic = primer_cubic(powers, lam, piece)
        run = _steady_run(powers, slack, rays, lam, level, piece)
        found = 0 if run else _crossings(cubic, rays, level, table, cuts)
        s = 0.0
        while s < 1:
            end = 1.0
            for k in range(found):
                end = cuts[k] if s < cuts[k] < end else end
            state = _state(value_at(cubic, (s + end) / 2), rays, level)[0]
            if count == 0 or (state != states[count - 1] and count < len(states)):
                times[count], states[count] = knots[piece] + s * (knots[piece + 1] - knots[piece]), state
                count += 1
            s = end
        piece += max(run, 1)
    times[count] = knots[-1]
    return count


@part
def _state(primer: Triple, rays: Floats, level: float) -> tuple[int, float]:
    """The state, and a distance that the primer must move to change it."""
    height = gain(primer, rays)
    if height <= level:
        return OFF, level - height
    if not len(rays):
        return 0, height - level
    ray, second = best_ray(primer, rays), level
    for rival in range(len(rays)):
        if rival != ray:
            second = max(second, dot(primer, row(rays, rival)))
    return ray, (height - second) / 2


@part
def _steady_run(powers: Floats, slack: Floats, rays: Floats, lam: Floats, level: float, piece: int) -> int:
    """The number of pieces from this one on that surely hold no switch; 0 if it may hold one itself."""
    length, leaves, zero = 0.0, len(slack) // 2, piece * 0
    for value in lam:
        length += value * value
    first = primer_term(powers, lam, piece, zero)
    run = piece & -piece or leaves  # the longest run of the heap that starts here
    state, margin = _state(first, rays, level)
    while run:
        last = primer_term(powers, lam, min(piece + run, len(powers) - 1), zero)
        last_state, last_margin = _state(last, rays, level)
        stray = sqrt(length) * slack[(leaves + piece) // run]
        if state != OFF and not len(rays):  # The outside of a sphere is not convex: a chord may dip into it.
            stray += norm(blend(0.5, last, -0.5, first))
        if state == last_state and min(margin, last_margin) > stray:
            break
        run //= 2
    return run


@part
def _crossings(cubic: Cubic, rays: Floats, level: float, table: Floats, cuts: Floats) -> int:
    """Fill `cuts` with the places where a gain meets the level or another ray's gain, and count them."""
    found = len(rays) * 0
    for ray in range(max(len(rays), 1)):
        for rival in range(-1, ray):
            for k in range(7):
                table[0, k] = 0.0
            for i in range(4):
                if len(rays):
                    table[0, i] = dot(cubic[i], row(rays, ray))
                    table[0, i] -= dot(cubic[i], row(rays, rival)) if rival >= 0 else 0.0
                else:
                    for j in range(4):
                        table[0, i + j] += dot(cubic[i], cubic[j])
            if rival < 0:
                table[0, 0] -= level if len(rays) else level * level
            found = _add_roots(table, cuts, found)
    return found


@part
def _add_roots(table: Floats, roots: Floats, first: int) -> int:
    """Put the roots in (0, 1) of the sextic `table[0]` at `roots[first:]`, and return where they end.

    The roots of each derivative bracket those of the one before.
    """
    order = 0
    while order < 6:
        swing = 0.0
        for k in range(1, 7 - order):
            swing += abs(table[order, k])
        if abs(table[order, 0]) >= swing:  # This derivative keeps its sign.
            break
        for k in range(6 - order):
            table[order + 1, k] = (k + 1) * table[order, k + 1]
        order += 1
    last = first
    for derivative in range(order - 1, -1, -1):
        roots[last] = 1.0
        start, brackets = 0.0, last + 1
        last = first
        for k in range(first, brackets):
            low, high, start = start, roots[k], roots[k]
            negative = _horner(table, derivative, low) < 0
            if negative != (_horner(table, derivative, high) < 0):
                for _ in range(BISECTIONS):
                    middle = (low + high) / 2
                    if (_horner(table, derivative, middle) < 0) == negative:
                        low = middle
                    else:
                        high = middle
                roots[last] = high
                last += 1
    return last


@part
def _horner(table: Floats, derivative: int, s: float) -> float:
    value = 0.0
    for k in range(6 - derivative, -1, -1):
        value = value * s + table[derivative, k]
    return value
