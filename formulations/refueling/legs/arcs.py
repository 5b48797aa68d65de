"""The geometry of a leg, in a frame whose x axis is the line where its two planes cross.

A leg departs at some `angle` from that line and flies for some time. It then covers whole half turns, and an
offset. It is cheap only if the line lies within that offset, which makes a narrow wedge of departures.
The `split` says where: 0 departs on the line, 1 arrives on it, and between them both burns turn the plane.
In flight time and split the cost is smooth, even at Lambert's singular cases, where the wedge closes.
"""

from math import cos, floor, pi, sin
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.problems.mechanics.kernels import in_parallel, kernel, part, put
from orbitbench.problems.mechanics.transfer import cheapest_one
from orbitbench.problems.mechanics.vectors import Floats, Triple
from orbitbench.problems.refueling.orbits import LOWEST_PERIGEE_KM, RADIUS_KM, Orbits

Records = NDArray[Any]

COPLANAR = 1e-8
SHORTEST = 1e-3  # 14 s: the flight between two targets in the same place
NEAR_LINE = 1e-6  # an offset too small to cost anything, at which the split still states the plane
LOWEST = LOWEST_PERIGEE_KM / RADIUS_KM

# `start` is the origin's angle at time 0, and `lead` how far the destination is ahead of it.
GEOMETRY = ("tilt", "start", "lead")
# How the arc is flown if a route uses it. A split of NaN departs at once.
TIMING = ("flight", "split")
# The last way it was flown, and the mass ratio that this took.
MEMO = ("known_angle", "known_flight", "ratio")
ARC = np.dtype([(name, float) for name in (*GEOMETRY, *TIMING, *MEMO)])


def crossing_lines(orbits: Orbits, origin: ArrayLike, destination: ArrayLike) -> Floats:
    i, j = np.asarray(origin), np.asarray(destination)
    line = np.cross(orbits.normal[i], orbits.normal[j])
    length = np.linalg.norm(line, axis=-1, keepdims=True)
    return np.where(length > COPLANAR, line / np.maximum(length, COPLANAR), orbits.position[i])


def arcs_between(orbits: Orbits) -> Records:
    """The arc from each slot to each other, not yet timed."""
    i, j = np.indices((len(orbits.normal),) * 2)
    line = crossing_lines(orbits, i, j)
    start, end = (
        np.arctan2(-np.vecdot(orbits.velocity[k], line), np.vecdot(orbits.position[k], line)) for k in (i, j)
    )
    normal = orbits.normal
    tilt = 2 * np.arctan2(orbits.plane_changes(), np.linalg.norm(normal[:, None] + normal, axis=-1))
    arcs = np.zeros(i.shape, ARC)
    arcs["tilt"], arcs["start"], arcs["lead"] = np.where(tilt > COPLANAR, tilt, 0), start, end - start
    return arcs


@part
def centered(angle: float, period: float) -> float:
    return angle - period * floor(angle / period + 0.5)


@part
def departure_angle(lead: float, flight: float, split: float) -> float:
    return -split * centered(lead + flight, pi)


@part
def transfer(tilt: float, lead: float, angle: float, flight: float) -> tuple[float, Triple, Triple]:
    """The cost and burns of the cheapest Lambert arc. The cost is infinite if all pass too low."""
    c1, s1, c2, s2 = cos(angle), sin(angle), cos(angle + lead + flight), sin(angle + lead + flight)
    level, up = cos(tilt), sin(tilt)
    r1, v1, r2, v2 = (c1, s1, 0.0), (-s1, c1, 0.0), (c2, s2 * level, s2 * up), (-s2, c2 * level, c2 * up)
    return cheapest_one(r1, v1, r2, v2, (0.0, 0.0, 1.0), flight, 1.0, LOWEST)


def transfers(tilt: ArrayLike, lead: ArrayLike, angle: ArrayLike, flight: ArrayLike) -> tuple[Floats, Floats]:
    """`transfer` for arrays that broadcast: the costs (...) and the burns (2, ..., 3)."""
    cases = np.array(np.broadcast_arrays(tilt, lead, angle, flight), float)
    shape, flat = cases.shape[1:], cases.reshape(4, -1)
    costs, burns = np.empty(flat.shape[1]), np.empty((2, flat.shape[1], 3))
    in_parallel(lambda cut: _rows(*flat[:, cut], costs[cut], *burns[:, cut]), len(costs))
    return costs.reshape(shape), burns.reshape(2, *shape, 3)


@kernel
def _rows(
    tilt: Floats, lead: Floats, angle: Floats, flight: Floats, costs: Floats, first: Floats, second: Floats
) -> None:
    for k in range(len(costs)):
        costs[k], burn1, burn2 = transfer(tilt[k], lead[k], angle[k], flight[k])
        put(first, k, burn1)
        put(second, k, burn2)


@kernel
def one_cost(tilt: float, lead: float, angle: float, flight: float) -> float:
    return transfer(tilt, lead, angle, flight)[0]
