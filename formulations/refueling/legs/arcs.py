"""The geometry of a leg, in a frame whose x axis is the line where its two planes cross.

A leg departs at some `angle` from that line and flies for some time. It then covers whole half turns, and an
offset. It is cheap only if the line lies within that offset, which makes a narrow wedge of departures.
The `split` says where: 0 departs on the line, 1 arrives on it, and between them both burns turn the plane.
In flight time and split the cost is smooth, even at Lambert's singular cases, where the wedge closes.

A cost is the sum of a leg's two speed changes, in orbital speeds.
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

COPLANAR = 1e-8  # radians; between nearer planes, rounding decides where they cross
SHORTEST_FLIGHT = 1e-3  # 14 s: between two targets in the same place
NEAR_LINE = 1e-6  # an offset too small to cost anything, at which the split still states the plane
LOWEST_PERIGEE = LOWEST_PERIGEE_KM / RADIUS_KM
STEEPEST = 30.0  # the logarithm of a mass ratio beyond any tank; a cap on it prevents overflow

ARC = np.dtype(
    [
        ("tilt", float),  # the angle between the planes
        ("start", float),  # the origin's angle from the line at time 0
        ("lead", float),  # how far the destination is ahead of the origin
        ("flight", float),  # with `split`, how the arc is flown if a route uses it
        ("split", float),  # NaN departs at once
        ("known_angle", float),  # with `known_flight`, how it was last flown
        ("known_flight", float),
        ("ratio", float),  # the mass ratio that this took
    ]
)


def crossing_lines(orbits: Orbits, origin: ArrayLike, destination: ArrayLike) -> Floats:
    """The unit vectors along which the planes of these slots cross; in one plane, the origin's position."""
    origin, destination = np.asarray(origin), np.asarray(destination)
    line = np.cross(orbits.normal[origin], orbits.normal[destination])
    length = np.linalg.norm(line, axis=-1, keepdims=True)
    return np.where(length > COPLANAR, line / np.maximum(length, COPLANAR), orbits.position[origin])


def arcs_between(orbits: Orbits) -> Records:
    """The arc from each slot to each other, not yet timed."""
    normal = orbits.normal
    origin, destination = np.indices((len(normal), len(normal)))
    line = crossing_lines(orbits, origin, destination)

    def angle_from_line(slot: NDArray[np.int_]) -> Floats:
        return np.arctan2(-np.vecdot(orbits.velocity[slot], line), np.vecdot(orbits.position[slot], line))

    tilt = 2 * np.arctan2(orbits.plane_changes(), np.linalg.norm(normal[:, None] + normal, axis=-1))
    arcs = np.zeros(origin.shape, ARC)
    arcs["tilt"] = np.where(tilt > COPLANAR, tilt, 0)
    arcs["start"] = angle_from_line(origin)
    arcs["lead"] = angle_from_line(destination) - arcs["start"]
    return arcs


@part
def wrap(angle: float, period: float) -> float:
    """The angle less whole periods, as near zero as it can be."""
    return angle - period * floor(angle / period + 0.5)


@part
def departure_angle(lead: float, flight: float, split: float) -> float:
    """The angle from the line at which a leg with this split departs."""
    return -split * wrap(lead + flight, pi)


@part
def transfer(tilt: float, lead: float, angle: float, flight: float) -> tuple[float, Triple, Triple]:
    """The cost and burns of the cheapest Lambert arc. The cost is infinite if all pass too low."""
    arrival = angle + lead + flight
    r1 = (cos(angle), sin(angle), 0.0)
    v1 = (-sin(angle), cos(angle), 0.0)
    r2 = (cos(arrival), sin(arrival) * cos(tilt), sin(arrival) * sin(tilt))
    v2 = (-sin(arrival), cos(arrival) * cos(tilt), cos(arrival) * sin(tilt))
    return cheapest_one(r1, v1, r2, v2, (0.0, 0.0, 1.0), flight, 1.0, LOWEST_PERIGEE)


@kernel
def transfer_cost(tilt: float, lead: float, angle: float, flight: float) -> float:
    """The cost of one `transfer`, compiled, for a caller in Python."""
    return transfer(tilt, lead, angle, flight)[0]


def transfers(tilt: ArrayLike, lead: ArrayLike, angle: ArrayLike, flight: ArrayLike) -> tuple[Floats, Floats]:
    """`transfer` for arrays that broadcast: the costs (...) and the burns (2, ..., 3)."""
    cases = np.array(np.broadcast_arrays(tilt, lead, angle, flight), float)
    shape = cases.shape[1:]
    flat = cases.reshape(4, -1)
    count = flat.shape[1]
    costs = np.empty(count)
    burns = np.empty((2, count, 3))
    in_parallel(lambda cut: _fill_transfers(*flat[:, cut], costs[cut], *burns[:, cut]), count)
    return costs.reshape(shape), burns.reshape(2, *shape, 3)


@kernel
def _fill_transfers(
    tilt: Floats, lead: Floats, angle: Floats, flight: Floats, costs: Floats, first: Floats, second: Floats
) -> None:
    for k in range(len(costs)):
        costs[k], burn1, burn2 = transfer(tilt[k], lead[k], angle[k], flight[k])
        put(first, k, burn1)
        put(second, k, burn2)


def mass_ratio(cost: Floats, exhaust: Floats | float) -> Floats:
    """The mass at departure over that on arrival, by the rocket equation (4). It is finite at any cost."""
    return np.exp(np.minimum(cost / exhaust, STEEPEST))
