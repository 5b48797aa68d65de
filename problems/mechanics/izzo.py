"""Lambert's time equation T(x) and its roots, in the dimensionless variables of Izzo (2015).

`lam` is his lambda, and `chord` is c/s = 1 - lam^2, given apart so that short arcs keep their digits.
"""

from math import asinh, atan2, inf, isnan, log, nan, pi, sqrt

from orbitbench.problems.mechanics.kernels import part

TINY = 1e-100  # keeps the derivatives finite where both ends coincide
NEAR_PARABOLA = 0.05  # within this of x = 1 the closed form of T cancels
AT_PARABOLA = 1e-4  # and within this its derivatives do
SERIES_TERMS = 20  # reach the last digit within NEAR_PARABOLA
LAST_STEP = 2e-4  # of the scales of T: the fourth power of this is rounding
NO_STEP = 1e-12  # the same at the parabola, where the step is only Newton's
LAST_DIGIT = 2e-16
FLAT = 1e-8  # a slope at which T is within rounding of its least
NARROW = 1e-15
ROOT_ITERATIONS, DIVIDE_ITERATIONS = 120, 80  # enough for bisection alone


@part
def y_of(x: float, lam: float, chord: float) -> float:
    """Izzo's y for this x."""
    return sqrt(chord + lam * lam * x * x + TINY)


@part
def flight_time(x: float, lam: float, chord: float, turns: float) -> tuple[float, float, float, float]:
    """T and its first three derivatives, with `turns` whole revolutions."""
    y, e = y_of(x, lam, chord), (1 - x) * (1 + x)
    eta = chord / (y + lam * x) if lam * x > 0 else y - lam * x
    lam3 = lam * lam * lam
    if turns == 0 and abs(1 - x) < NEAR_PARABOLA:
        # Battin's hypergeometric series.
        s1, term, series = (1 - lam - x * eta) / 2, 1.0, 1.0
        for k in range(SERIES_TERMS):
            term *= s1 * (3 + k) / (2.5 + k)
            series += term
        time = eta * (eta * eta * series * 2 / 3 + 2 * lam)
        if abs(1 - x) < AT_PARABOLA:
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
        if isnan(divide):
            return nan
        low, high = (divide, 1.0) if right else (-1.0, divide)
    x = guess if low < guess < high else _first_guess(time, lam, chord, turns, right)
    for _ in range(ROOT_ITERATIONS):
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
        reach = LAST_STEP * min(y_of(x, lam, chord), abs(1 - x * x), abs(first / second))
        if abs(error) < reach * abs(first) and (second != 0 or abs(step) < NO_STEP):
            return x - step
        if abs(error) <= LAST_DIGIT * time or high - low <= 2 * LAST_DIGIT * abs(x):
            return x
        x -= step
    return x


@part
def _divide(time: float, lam: float, chord: float, turns: float) -> float:
    """An x between the two branches, where T is under `time`; NaN if even the least T is over it."""
    if time >= (turns + 1) * pi:
        return 0.0
    low, high, x = 0.0, 1.0, 0.0
    for _ in range(DIVIDE_ITERATIONS):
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
        if abs(first) < FLAT or high - low < NARROW:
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
