"""The exchange method: a simplex whose columns are unit burns, at any time and in any allowed direction.

The basis holds as many burns as there are parameters. Its multipliers give the primer; the burn at the
primer's highest peak enters; the ratio test names the burn that leaves. Columns along the axes, at a high
price, make the start and keep the multipliers in a box. If no price drives them out, the multipliers prove
the goal out of reach.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.correction.plant import Cubics, Plant
from orbitbench.formulations.correction.primer import (
    STACK_SHAPE,
    apply_response,
    find_highest_peak,
    heading,
    primer_cubic,
    value_at,
)
from orbitbench.problems.mechanics.kernels import in_parallel, kernel, part
from orbitbench.problems.mechanics.vectors import Floats

# The price of an artificial column, in the aim's units of velocity. At the last, rounding swamps a real burn.
FIRST_PRICE, PRICE_FACTOR, LAST_PRICE = 1e2, 1e3, 1e13
DRIVEN_OUT = 1e-12  # the size of the artificial columns at which their price rises no more
ROUNDING = 2e-15  # of |U|, for each parameter and unit of the multipliers
SMALLEST_PIVOT = 1e-11  # as a share of the largest
HARRIS_SLACK = 1e-13  # how far a size may fall below zero, for the sake of a firmer pivot
BASE_EXCHANGES, EXCHANGES_PER_ENTRY = 500, 100  # of the basis matrix; only a cycle takes so many
CASES_PER_THREAD = 250


class Vertices(NamedTuple):
    """For each goal: burns (`times`, `thrusts` in the engine's axes; spare ones are zero) and multipliers.

    `unmet` is the part of the goal that the burns leave.
    """

    times: Floats
    thrusts: Floats
    multipliers: Floats
    unmet: Floats
    exchanges: NDArray[np.int64]


def exchange_all(plant: Plant, goals: Floats, tolerance: float) -> Vertices:
    """The cheapest burns for each row of unit goals, to a relative gap of `tolerance`."""
    goals = np.array(goals, float, order="C", ndmin=2)
    cases, size = goals.shape
    found = Vertices(
        times=np.zeros((cases, size)),
        thrusts=np.zeros((cases, size, 3)),
        multipliers=np.zeros((cases, size)),
        unmet=np.zeros(cases),
        exchanges=np.zeros(cases, np.int64),
    )
    most = BASE_EXCHANGES + EXCHANGES_PER_ENTRY * size**2

    def work(cut: slice) -> None:
        _exchange(plant.cubics, goals[cut], float(tolerance), most, *(array[cut] for array in found))

    in_parallel(work, cases, grain=CASES_PER_THREAD)
    found.times[:] = plant.system.nearest_open(found.times)  # against rounding, and for the spare burns
    return found


@kernel
def _exchange(
    cubics: Cubics,
    goals: Floats,
    tolerance: float,
    most: int,
    times: Floats,
    thrusts: Floats,
    multipliers: Floats,
    unmet: Floats,
    exchanges: NDArray[np.int64],
) -> None:
    size = goals.shape[1]
    basis, scratch = np.empty((size, size)), np.empty((size, size))
    stack = np.empty(STACK_SHAPE)
    transposed, upright = size > 0, size < 0  # not literals, for which numba would compile `_solve` twice
    prices, sizes, lam = np.empty(size), np.empty(size), np.empty(size)
    entering, step = np.empty(size), np.empty(size)
    for case in range(len(goals)):
        goal, price, bound = goals[case], FIRST_PRICE, -inf
        for i in range(size):
            for j in range(size):
                basis[i, j] = 0.0
            basis[i, i], prices[i] = 1.0 if goal[i] >= 0 else -1.0, price
        while True:
            _solve(basis, transposed, goal, sizes, scratch)
            _solve(basis, upright, prices, lam, scratch)
            height, piece, place = find_highest_peak(cubics, lam, stack)
            cost, widest, unmet[case] = 0.0, 0, 0.0
            for i in range(size):
                cost += lam[i] * goal[i]
                widest = i if abs(lam[i]) > abs(lam[widest]) else widest
                unmet[case] += abs(sizes[i]) if prices[i] > 1 else 0.0
            excess = max(height, abs(lam[widest]) / price)
            if cost / excess > bound:
                bound = cost / excess
                for i in range(size):
                    multipliers[case, i] = lam[i] / excess
            if exchanges[case] >= most or not abs(cost) < inf:
                break
            if cost - bound <= tolerance * cost or excess <= 1 + ROUNDING * size * abs(lam[widest]):
                if unmet[case] <= DRIVEN_OUT or price >= LAST_PRICE:
                    break
                price *= PRICE_FACTOR
                for i in range(size):
                    prices[i] = price if prices[i] > 1 else 1.0
                continue

            # The burn at the peak enters, or an artificial column if a multiplier is out of its box.
            thrust = (0.0, 0.0, 0.0)
            if height == excess:
                thrust = heading(value_at(primer_cubic(cubics.powers, lam, piece), place), cubics.rays)
            apply_response(cubics.powers, piece, place, thrust, entering)
            if height < excess:
                entering[widest] = 1.0 if lam[widest] > 0 else -1.0
            _solve(basis, transposed, entering, step, scratch)
            leaving = ratio_test(sizes, step)
            if leaving < 0:
                break
            for i in range(size):
                basis[leaving, i] = entering[i]
            for axis in range(3):
                thrusts[case, leaving, axis] = thrust[axis]
            prices[leaving] = price if height < excess else 1.0
            times[case, leaving] = (1 - place) * cubics.knots[piece] + place * cubics.knots[piece + 1]
            exchanges[case] += 1
        for i in range(size):
            for axis in range(3):
                thrusts[case, i, axis] *= max(sizes[i], 0.0)


@part
def ratio_test(sizes: Floats, step: Floats) -> int:
    """Harris's rule: of the burns that run out first, to within rounding, the one with the firmest pivot."""
    room, largest, leaving = inf, 0.0, -1
    for i in range(len(step)):
        largest = max(largest, abs(step[i]))
    for i in range(len(step)):
        if step[i] > SMALLEST_PIVOT * largest:
            room = min(room, (max(sizes[i], 0.0) + HARRIS_SLACK) / step[i])
    for i in range(len(step)):
        if (
            step[i] > SMALLEST_PIVOT * largest
            and sizes[i] / step[i] <= room
            and (leaving < 0 or step[i] > step[leaving])
        ):
            leaving = i
    return leaving


@part
def _solve(matrix: Floats, transposed: bool, right: Floats, x: Floats, a: Floats) -> None:
    """Gaussian elimination into `x`, with `a` as scratch: for such small systems LAPACK's call costs more."""
    size = len(x)
    for i in range(size):
        x[i] = right[i]
        for j in range(size):
            a[i, j] = matrix[j, i] if transposed else matrix[i, j]
    for k in range(size):
        pivot = k
        for i in range(k, size):
            pivot = i if abs(a[i, k]) > abs(a[pivot, k]) else pivot
        x[k], x[pivot] = x[pivot], x[k]
        for j in range(k, size):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        for i in range(k + 1, size):
            factor = a[i, k] / a[k, k]
            x[i] -= factor * x[k]
            for j in range(k + 1, size):
                a[i, j] -= factor * a[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            x[k] -= a[k, j] * x[j]
        x[k] /= a[k, k]
