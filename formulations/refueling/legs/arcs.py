"""The geometry of a leg, in a frame whose x axis is the line where its two planes cross.

A leg departs at some `angle` from that line and flies for some time. It then covers whole half turns, and an
offset. It is cheap only if the line lies within that offset, which makes a narrow wedge of departures.
The `split` says where: 0 departs on the line, 1 arrives on it, and between them both burns turn the plane.
In flight time and split the cost is smooth, even at Lambert's singular cases, where the wedge closes.

Where an end drifts, the destination's lead changes with the day. The arc then holds the flight time
between slots frozen at time 0, and `flight_from` turns it into the one that covers the same angle.

A cost is the sum of a leg's two speed changes, in orbital speeds.
"""

from math import cos, floor, pi, sin
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitbench.problems.mechanics.kernels import in_parallel, inlined, kernel, part, put
from orbitbench.problems.mechanics.transfer import cheapest_one
from orbitbench.problems.mechanics.vectors import Floats, Triple, scale
from orbitbench.problems.refueling.orbits import LOWEST_PERIGEE_KM, RADIUS_KM, TURN, Orbits

Records = NDArray[Any]

COPLANAR = 1e-8  # radians; between nearer planes, rounding decides where they cross
SHORTEST_FLIGHT = 1e-3  # 14 s: between two targets in the same place
NEAR_LINE = 1e-6  # an offset too small to cost anything, at which the split still states the plane
OFF_TURN = 0.3  # between two radii no arc covers whole turns, and the dips lie about this far aside
LOWEST_PERIGEE = LOWEST_PERIGEE_KM / RADIUS_KM
STEEPEST = 30.0  # the logarithm of a mass ratio beyond any tank; a cap on it prevents overflow

ARC = np.dtype(
    [
        ("tilt", float),  # the angle between the planes
        ("start", float),  # the origin's angle from the line at time 0
        ("lead", float),  # how far the destination is ahead of the origin at time 0
        ("rate", float),  # the origin's mean motion
        ("goal_rate", float),  # the destination's
        ("flight", float),  # with `split`, how the arc is flown if a route uses it
        ("split", float),  # NaN departs at once
        ("hold", float),  # a wait for the drift to bring the ends nearer
        ("known_angle", float),  # with the next two, how it was last flown
        ("known_flight", float),
        ("known_lead", float),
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
    origin, destination = np.indices((len(orbits.rate), len(orbits.rate)))
    line = crossing_lines(orbits, origin, destination)

    def angle_from_line(slot: NDArray[np.int_]) -> Floats:
        return np.arctan2(-np.vecdot(orbits.velocity[slot], line), np.vecdot(orbits.position[slot], line))

    tilt = orbits.tilts()
    arcs = np.zeros(origin.shape, ARC)
    arcs["tilt"] = np.where(tilt > COPLANAR, tilt, 0)
    arcs["start"] = angle_from_line(origin)
    arcs["lead"] = angle_from_line(destination) - arcs["start"]
    arcs["rate"] = orbits.rate[origin]
    arcs["goal_rate"] = orbits.rate[destination]
    return arcs


@part
def wrap(angle: float, period: float) -> float:
    """The angle less whole periods, as near zero as it can be."""
    return angle - period * floor(angle / period + 0.5)


@part
def departure_angle(lead: float, flight: float, split: float) -> float:
    """The angle from the line at which a leg with this split departs."""
    return -split * wrap(lead + flight, pi)


@inlined
def drifts(arc: Any) -> Any:
    """Whether either end of an arc, or of each of many, is off the geosynchronous circle."""
    return (arc["rate"] != 1) | (arc["goal_rate"] != 1)


@inlined
def lead_at(arc: Any, time: Any) -> Any:
    """How far the destination is ahead of the origin at that time."""
    return arc["lead"] + (arc["goal_rate"] - arc["rate"]) * time


@inlined
def flight_from(arc: Any, depart: float, longest: float) -> float:
    """The flight time for this departure. With drift, it has a turn more or less if only that is allowed."""
    if not drifts(arc):
        return arc["flight"]
    flight = (arc["flight"] - wrap(lead_at(arc, depart) - arc["lead"], TURN)) / arc["goal_rate"]
    turn = TURN / arc["goal_rate"]
    if flight > longest and flight > turn:
        flight -= turn
    elif flight < SHORTEST_FLIGHT:
        flight += turn
    return min(max(flight, SHORTEST_FLIGHT), longest)


@part
def transfer(
    tilt: float, lead: float, angle: float, flight: float, rate: float, goal_rate: float
) -> tuple[float, Triple, Triple]:
    """The cost and burns of the cheapest Lambert arc, for the `lead` at departure.

    The cost is infinite if all arcs pass too low.
    """
    arrival = angle + lead + goal_rate * flight
    radius = 1.0 if rate == 1 else rate ** (-2 / 3)
    goal_radius = 1.0 if goal_rate == 1 else goal_rate ** (-2 / 3)
    r1 = scale(radius, (cos(angle), sin(angle), 0.0))
    v1 = scale(radius * rate, (-sin(angle), cos(angle), 0.0))
    r2 = scale(goal_radius, (cos(arrival), sin(arrival) * cos(tilt), sin(arrival) * sin(tilt)))
    v2 = scale(goal_radius * goal_rate, (-sin(arrival), cos(arrival) * cos(tilt), cos(arrival) * sin(tilt)))
    return cheapest_one(r1, v1, r2, v2, (0.0, 0.0, 1.0), flight, 1.0, LOWEST_PERIGEE)


@kernel
def transfer_cost(
    tilt: float, lead: float, angle: float, flight: float, rate: float, goal_rate: float
) -> float:
    """The cost of one `transfer`, compiled, for a caller in Python."""
    return transfer(tilt, lead, angle, flight, rate, goal_rate)[0]


def transfers(
    tilt: ArrayLike,
    lead: ArrayLike,
    angle: ArrayLike,
    flight: ArrayLike,
    rate: ArrayLike = 1.0,
    goal_rate: ArrayLike = 1.0,
) -> tuple[Floats, Floats]:
    """`transfer` for arrays that broadcast: the costs (...) and the burns (2, ..., 3)."""
    cases = np.array(np.broadcast_arrays(tilt, lead, angle, flight, rate, goal_rate), float)
    shape = cases.shape[1:]
    flat = cases.reshape(len(cases), -1)
    count = flat.shape[1]
    costs = np.empty(count)
    burns = np.empty((2, count, 3))
    in_parallel(lambda cut: _fill_transfers(*flat[:, cut], costs[cut], *burns[:, cut]), count)
    return costs.reshape(shape), burns.reshape(2, *shape, 3)


@kernel
def _fill_transfers(
    tilt: Floats,
    lead: Floats,
    angle: Floats,
    flight: Floats,
    rate: Floats,
    goal_rate: Floats,
    costs: Floats,
    first: Floats,
    second: Floats,
) -> None:
    for k in range(len(costs)):
        costs[k], burn1, burn2 = transfer(tilt[k], lead[k], angle[k], flight[k], rate[k], goal_rate[k])
        put(first, k, burn1)
        put(second, k, burn2)


def mass_ratio(cost: Floats, exhaust: Floats | float) -> Floats:
    """The mass at departure over that on arrival, by the rocket equation (4). It is finite at any cost."""
    return np.exp(np.minimum(cost / exhaust, STEEPEST))
