"""A plan as an array of legs, and its clocks and masses. Kernels and Python both call these functions.

The legs stand in the servicer's order, and a sub-servicer's round follows the leg that reached it.
"""

from math import exp, floor, isnan, pi
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.refueling.legs.arcs import (
    SHORTEST_FLIGHT,
    Records,
    departure_angle,
    transfer,
    wrap,
)
from orbitbench.problems.mechanics.kernels import inlined, kernel, part
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, RADIAN_S, SPEED_M_S

Ints = NDArray[np.int64]

LEG = np.dtype(
    [
        ("vehicle", np.int64),  # 0 for the servicer, or else the sub-servicer's own slot
        ("origin", np.int64),  # a slot; 0 is the station
        ("destination", np.int64),
        ("depart", float),
        ("flight", float),
        ("angle", float),  # of the departure, from the line where the planes cross
        ("ratio", float),  # of the masses at departure and on arrival
        ("mass", float),  # in kg, at departure
        ("handed", float),  # in kg, on arrival
    ]
)
DAY = DAY_S / RADIAN_S
JUST_MISSED = 1e-10  # half turns; rounding must not make a leg wait for its next chance
SAME_FLIGHT = 1e-11  # radians; an arc whose times moved less is not solved again


class Rules(NamedTuple):
    """An instance as plain numbers, which a kernel can take. Times are in radians of the orbit.

    Attributes:
        exhaust: The servicer's exhaust speed, in orbital speeds.
        service: The length of a visit.
        per_kg: What a kilogram of fuel adds to the objective.
        per_time: What a radian of duration adds to it.
    """

    dry_kg: float
    capacity_kg: float
    exhaust: float
    sub_dry_kg: float
    sub_capacity_kg: float
    sub_exhaust: float
    service: float
    longest_flight: float
    per_kg: float
    per_time: float
    allow_waiting: bool
    full_tank: bool
    sub_servicers_return: bool

    @classmethod
    def of(cls, instance: Refueling) -> Self:
        servicer, sub_servicer = instance.servicer, instance.sub_vehicle()
        return cls(
            dry_kg=servicer.dry_mass_kg,
            capacity_kg=servicer.capacity_kg,
            exhaust=servicer.exhaust_m_s / SPEED_M_S,
            sub_dry_kg=sub_servicer.dry_mass_kg,
            sub_capacity_kg=sub_servicer.capacity_kg,
            sub_exhaust=sub_servicer.exhaust_m_s / SPEED_M_S,
            service=instance.service_days * DAY,
            longest_flight=instance.max_leg_days * DAY,
            per_kg=instance.objective.of(fuel_kg=1, duration_days=0),
            per_time=instance.objective.of(fuel_kg=0, duration_days=1 / DAY),
            allow_waiting=instance.allow_waiting,
            full_tank=instance.full_tank,
            sub_servicers_return=instance.sub_servicers_return,
        )


@part
def lay_out(rules: Rules, tour: Ints, members: Ints, plane_starts: Ints, legs: Records) -> int:
    """Write the vehicle and the ends of each leg of a route.

    Args:
        rules: The instance.
        tour: The planes in the servicer's order, where plane 0 is the station.
        members: Each plane's slots in the order of service, so that its sub-servicer comes first.
        plane_starts: Where each plane begins in `members`, and where the last one ends.
        legs: Room for the result.

    Returns:
        The number of legs.
    """
    servicer = count = here = np.int64(0)  # with plain zeros, `_append` would be compiled several times
    for stop in range(len(tour) + 1):
        plane = tour[stop] if stop < len(tour) else 0
        first, end = plane_starts[plane], plane_starts[plane + 1]
        head = members[first]
        if head != here:
            count = _append(legs, count, servicer, here, head)
        for k in range(first + 1, end):
            count = _append(legs, count, head, members[k - 1], members[k])
        if rules.sub_servicers_return and end > first + 1:
            count = _append(legs, count, head, members[end - 1], head)
        here = head
    return int(count)


@part
def _append(legs: Records, count: int, vehicle: int, origin: int, destination: int) -> int:
    leg = legs[count]
    leg["vehicle"] = vehicle
    leg["origin"] = origin
    leg["destination"] = destination
    return count + 1


@inlined
def schedule(rules: Rules, arc: np.void, ready: float) -> tuple[float, float, float]:
    """An arc's departure, flight time and departure angle, for a vehicle that is `ready` then."""
    flight = arc["flight"]
    if arc["tilt"] == 0:
        return ready, flight, 0.0
    angle = arc["start"] + ready
    if isnan(arc["split"]):
        return ready, flight, angle
    wanted = departure_angle(arc["lead"], flight, arc["split"])
    if rules.allow_waiting:
        wait = wanted - angle - pi * floor((wanted - angle) / pi + JUST_MISSED)
        return ready + wait, flight, wanted
    flight += wrap(wanted - angle, pi)  # leave now, and still arrive at the same place
    if flight > rules.longest_flight:
        flight -= pi
    return ready, min(max(flight, SHORTEST_FLIGHT), rules.longest_flight), angle


@inlined
def finish_time(rules: Rules, leg: Records, arrival: float) -> float:
    """When a leg's vehicle can go on. A visit takes time; coming home does not."""
    return arrival + rules.service * (leg["destination"] != leg["vehicle"])


@part
def fly(rules: Rules, arcs: Records, legs: Records) -> float:
    """Time each leg as its arc says and find its mass ratio, in place. Returns the duration."""
    servicer_ready = last_finish = duration = 0.0
    for leg in legs:
        arc = arcs[leg["origin"], leg["destination"]]
        depart, flight, angle = schedule(rules, arc, last_finish if leg["vehicle"] else servicer_ready)
        moved = abs(wrap(angle - arc["known_angle"], pi)) + abs(flight - arc["known_flight"])
        if not moved < SAME_FLIGHT:
            cost = transfer(arc["tilt"], arc["lead"], angle, flight)[0]
            arc["ratio"] = exp(cost / (rules.sub_exhaust if leg["vehicle"] else rules.exhaust))
            arc["known_angle"] = angle
            arc["known_flight"] = flight
        leg["depart"] = depart
        leg["flight"] = arc["known_flight"]
        leg["angle"] = arc["known_angle"]
        leg["ratio"] = arc["ratio"]
        last_finish = finish_time(rules, leg, depart + flight)
        if not leg["vehicle"]:
            servicer_ready = last_finish
        duration = max(duration, last_finish)
    return duration


@part
def weigh(rules: Rules, demand_kg: Floats, legs: Records) -> tuple[float, float]:
    """Write each leg's least mass and its delivery, backward from an empty tank.

    Returns:
        The fuel burned, and the sum of the loads over the capacities, both in kg.
    """
    fuel = overload = 0.0
    mass = rules.dry_kg
    sub_mass = 0.0  # zero outside a round
    trip_ratio = 1.0
    for k in range(len(legs) - 1, -1, -1):
        leg = legs[k]
        handed = demand_kg[leg["destination"]] * (leg["destination"] != leg["vehicle"])
        if leg["vehicle"]:
            if not sub_mass:  # a round ends with the sub-servicer's own demand in its tank
                sub_mass = rules.sub_dry_kg + demand_kg[leg["vehicle"]]
            arriving = sub_mass + handed
            sub_mass = arriving * leg["ratio"]
        else:
            if sub_mass:
                handed = sub_mass - rules.sub_dry_kg
                overload += max(handed - rules.sub_capacity_kg, 0.0)
                sub_mass = 0.0
            arriving = mass + handed
            mass = arriving * leg["ratio"]
            trip_ratio *= leg["ratio"]
        leg["mass"] = arriving * leg["ratio"]
        leg["handed"] = handed
        fuel += leg["mass"] - arriving
        if leg["origin"] == 0:
            spare = rules.dry_kg + rules.capacity_kg - mass
            overload += max(-spare, 0.0)
            if rules.full_tank:
                fuel += max(spare, 0.0) * (1 - 1 / trip_ratio)
            mass = rules.dry_kg
            trip_ratio = 1.0
    return fuel, overload


@kernel
def weigh_compiled(rules: Rules, demand_kg: Floats, legs: Records) -> tuple[float, float]:
    """`weigh`, for a caller in Python that weighs very many plans."""
    return weigh(rules, demand_kg, legs)
