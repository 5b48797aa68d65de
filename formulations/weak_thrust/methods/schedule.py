"""A thrust schedule in an aim's units, and its effect with the derivatives that Newton's method needs."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.correction.plant import Cubics
from orbitbench.formulations.correction.primer import (
    Cubic,
    apply_response,
    heading,
    primer_cubic,
    slope_at,
    value_at,
)
from orbitbench.problems.mechanics.kernels import kernel, part, row
from orbitbench.problems.mechanics.vectors import Floats, Triple, dot

NODES, WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2
# A quadrature step is this share of the time in which the primer could vanish.
STRIDE = 0.15
SHORTEST_STRIDE = 1e-10  # of a piece: where the primer does vanish, the halving must end


class Schedule(NamedTuple):
    """Between successive `times`: a throttle, and a ray or, without rays, the primer of `steering`."""

    times: Floats
    throttles: Floats
    rays: NDArray[np.int64]
    steering: Floats

    @property
    def burn_s(self) -> float:
        return float(self.throttles @ (self.times[1:] - self.times[:-1]))


class Effect(NamedTuple):
    """Per unit of acceleration: `steps` is each running step's effect at full throttle.

    `by_steering` and `by_times` are derivatives of the total. `slopes` is the rate of steering . by_times.
    """

    steps: Floats
    by_steering: Floats
    by_times: Floats
    slopes: Floats


def effect_of(cubics: Cubics, schedule: Schedule) -> Effect:
    """Integrate a schedule by Gauss's rule, piece by piece."""
    steps, size = len(schedule.throttles), len(schedule.steering)
    effect = Effect(
        steps=np.zeros((steps, size)),
        by_steering=np.zeros((size, size)),
        by_times=np.zeros((steps + 1, size)),
        slopes=np.zeros(steps + 1),
    )
    _integrate(cubics.knots, cubics.powers, cubics.rays, *schedule, *effect)
    return effect


@kernel
def _integrate(
    knots: Floats,
    powers: Floats,
    rays: Floats,
    times: Floats,
    throttles: Floats,
    chosen: NDArray[np.int64],
    lam: Floats,
    steps: Floats,
    by_steering: Floats,
    by_times: Floats,
    slopes: Floats,
) -> None:
    size, piece = len(lam), len(lam) * 0  # not a literal, for which numba would compile the callees again
    has_rays = len(rays) > 0
    rate, across = np.empty(size), np.empty((size, 3))
    for step in range(len(throttles)):
        throttle, first = throttles[step], True
        ray = row(rays, chosen[step]) if has_rays and throttle > 0 else (0.0, 0.0, 0.0)
        while throttle > 0:
            while piece < len(knots) - 2 and knots[piece + 1] <= times[step]:
                piece += 1
            cubic, width = primer_cubic(powers, lam, piece), knots[piece + 1] - knots[piece]
            low = max(times[step] - knots[piece], 0.0) / width
            high = min((times[step + 1] - knots[piece]) / width, 1.0)
            last = times[step + 1] <= knots[piece + 1] or piece == len(knots) - 2
            for edge in range(0 if first else 1, 2 if last else 1):  # the step's ends that are in this piece
                s, jump = (high, throttle) if edge else (low, -throttle)
                thrust = ray if has_rays else heading(value_at(cubic, s), rays)
                apply_response(powers, piece, s, thrust, rate)
                slopes[step + edge] += jump * dot(slope_at(cubic, s), thrust) / width
                for i in range(size):
                    by_times[step + edge, i] += jump * rate[i]
            while low < high:
                stride = high - low if has_rays else _smooth_stride(cubic, low, high - low)
                for node in range(4):
                    s, weight = low + stride * NODES[node], stride * width * WEIGHTS[node]
                    primer = value_at(cubic, s)
                    thrust = ray if has_rays else heading(primer, rays)
                    turning = 0.0 if has_rays else throttle * weight / dot(primer, thrust)
                    for i in range(size):
                        response = _row(powers, piece, i, s)
                        along = dot(response, thrust)
                        steps[step, i] += weight * along
                        for axis in range(3):
                            across[i, axis] = response[axis] - along * thrust[axis]
                        for j in range(i + 1):
                            by_steering[i, j] += turning * dot(response, row(across, j))
                            by_steering[j, i] = by_steering[i, j]
                low = high if stride == high - low else low + stride
            if last:
                break
            piece, first = piece + 1, False


@part
def _row(powers: Floats, piece: int, i: int, s: float) -> Triple:
    x = y = z = 0.0
    for power in range(3, -1, -1):
        x = x * s + powers[piece, power, i, 0]
        y = y * s + powers[piece, power, i, 1]
        z = z * s + powers[piece, power, i, 2]
    return x, y, z


@part
def _smooth_stride(cubic: Cubic, s: float, stride: float) -> float:
    """The stride, halved until the primer's direction is smooth enough on it for Gauss's rule."""
    value, slope = value_at(cubic, s), slope_at(cubic, s)
    size, rise = sqrt(dot(value, value)), sqrt(dot(slope, slope))
    twist = sqrt(dot(cubic[3], cubic[3]))
    bend = sqrt(dot(cubic[2], cubic[2])) + 3 * twist
    reach = stride / STRIDE
    while stride > SHORTEST_STRIDE and reach * (rise + reach * (bend + reach * twist)) > size:
        stride, reach = stride / 2, reach / 2
    return stride
