"""Lambert's time equation T(x) and its roots, in the dimensionless variables of Izzo (2015).

`lam` is his lambda, and `chord` is c/s = 1 - lam^2, given apart so that short arcs keep their digits.
"""

from math import asinh, atan2, inf, log, nan, pi, sqrt

from orbitbench.problems.mechanics.kernels import part


@part
def y_of(x: float, lam: float, chord: float) -> float:
    # The floor keeps the derivatives finite where both ends coincide.
    return sqrt(chord + lam * lam * x * x + 1e-100)


@part
def flight_time(x: float, lam: float, chord: float, turns: float) -> tuple[float, float, float, float]:
    """T and its first three derivatives, with `turns` whole revolutions."""
    y, e = y_of(x, lam, chord), (1 - x) * (1 + x)
    eta = chord / (y + lam * x) if lam * x > 0 else y - lam * x
    lam3 = lam * lam * lam
    if turns == 0 and abs(1 - x) < 0.05:
        # Near the parabola the closed form cancels: Battin's hypergeometric series takes over.
        s1, term, series = (1 - lam - x * eta) / 2, 1.0, 1.0
        for k in range(20):
            term *= s1 * (3 + k) / (2.5 + k)
            series += term
        time = eta * (eta * eta * series * 2 / 3 + 2 * lam)
        if abs(1 - x) < 1e-4:
            return time, 0.4 * (lam3 * lam * lam - 1), 0.0, 0.0
    else:
        root = sqrt(abs(e))
        psi = atan2(eta * root, x * y + lam * e) if e > 0 else asinh(eta * root)
        time = ((psi + turns * pi) / root + lam * eta - chord * x) / e
    over_e, over_y = 1 / e, 1 / y
    curl = 2 * chord * lam3 * over_y * over_y * over_y
    first = (3 * time * x - 2 + 2 * lam3 * x * over_y) * over_e
    second = (3 * time + 5 * x * first + curl) * over_e
    third = (7 * x * second + 8 * first - 3 * curl * lam * lam * x * over_y * over_y) * over_e
    return time, first, second, third


@part
def root_of(time: float, lam: float, chord: float, turns: float, right: bool, guess: float) -> float:
    """The x of the left or right branch that takes `time`, or NaN. A NaN `guess` asks for Izzo's."""
    low, high = -1.0, inf
    if turns > 0:
        divide = _divide(time, lam, chord, turns)
        if divide != divide:
            return nan
        low, high = (divide, 1.0) if right else (-1.0, divide)
    x = guess if low < guess < high else _first_guess(time, lam, chord, turns, right)
    for _ in range(120):
        if not low < x < high:
            x = (low + high) / 2 if high < inf else 2 * low + 3
        reached, first, second, third = flight_time(x, lam, chord, turns)
        error = reached - time
        if (error > 0) == right:
            high = x
        else:
            low = x
        # Householder's step is of fourth order: once it is small beside every scale of T, it is the last.
        slope2 = first * first
        step = error * (slope2 - error * second / 2)
        step /= first * (slope2 - error * second) + third * error * error / 6
        reach = 2e-4 * min(y_of(x, lam, chord), abs(1 - x * x), abs(first / second))
        if abs(error) < reach * abs(first) and (second != 0 or abs(step) < 1e-12):
            return x - step
        if abs(error) <= 2e-16 * time or high - low <= 4e-16 * abs(x):
            return x
        x -= step
    return x


@part
def _divide(time: float, lam: float, chord: float, turns: float) -> float:
    """An x between the two branches, where T is under `time`; NaN if even the least T is over it."""
    if time >= (turns + 1) * pi:
        return 0.0
    low, high, x = 0.0, 1.0, 0.0
    for _ in range(80):
        reached, first, second, third = flight_time(x, lam, chord, turns)
        if reached <= time:
            return x
        if first < 0:
            low = x
        else:
            high = x
        # Where T is convex it lies over its tangent, which often settles the matter at once.
        if lam >= 0 and reached - abs(first) * (high - low) > time:
            break
        if abs(first) < 1e-8 or high - low < 1e-15:
            break
        x -= first * second / (second * second - first * third / 2)
        if not low < x < high:
            x = (low + high) / 2
    return nan


@part
def _first_guess(time: float, lam: float, chord: float, turns: float, right: bool) -> float:
    if turns > 0:
        ratio = (8 * time / (turns * pi) if right else (turns + 1) * pi / (8 * time)) ** (2 / 3)
        return (ratio - 1) / (ratio + 1)
    lam3 = lam * lam * lam
    least_energy, parabolic = atan2(sqrt(chord), lam) + lam * sqrt(chord), 2 / 3 * (1 - lam3)
    if time >= least_energy:
        return (least_energy / time) ** (2 / 3) - 1
    if time < parabolic:
        return 2.5 * parabolic * (parabolic - time) / (time * (1 - lam3 * lam * lam)) + 1
    return 2.0 ** (log(time / least_energy) / log(parabolic / least_energy)) - 1
