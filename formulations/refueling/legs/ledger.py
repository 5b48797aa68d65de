"""A plan as an array of legs, and its clocks and masses. Kernels and Python both call these functions.

The legs stand in the servicer's order, and a sub-servicer's round follows the leg that reached it.
"""

from math import exp, floor, isnan, pi
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.refueling.legs.arcs import SHORTEST, Records, centered, departure_angle, transfer
from orbitbench.problems.mechanics.kernels import part
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, RADIAN_S, SPEED_M_S

Ints = NDArray[np.int64]

# Slot 0 is the station, and vehicle 0 the servicer. `mass` is at departure.
LEG = np.dtype(
    [(name, np.int64) for name in ("vehicle", "origin", "destination")]
    + [(name, float) for name in ("depart", "flight", "angle", "ratio", "mass", "handed")]
)
DAY = DAY_S / RADIAN_S
FITS_KG = 1e-5


class Rules(NamedTuple):
    """An instance as plain numbers. The objective is `per_kg` times fuel plus `per_time` times duration."""

    dry: float
    capacity: float
    exhaust: float
    sub_dry: float
    sub_capacity: float
    sub_exhaust: float
    service: float
    longest: float
    per_kg: float
    per_time: float
    waits: bool
    full_tank: bool
    returns: bool

    @classmethod
    def of(cls, instance: Refueling) -> Self:
        primary, sub = instance.servicer, instance.sub_vehicle()
        return cls(
            *(primary.dry_mass_kg, primary.capacity_kg, primary.exhaust_m_s / SPEED_M_S),
            *(sub.dry_mass_kg, sub.capacity_kg, sub.exhaust_m_s / SPEED_M_S),
            *(instance.service_days * DAY, instance.max_leg_days * DAY),
            *(instance.objective.of(1, 0), instance.objective.of(0, 1 / DAY)),
            *(instance.allow_waiting, instance.full_tank, instance.sub_servicers_return),
        )


@part
def lay_out(rules: Rules, tour: Ints, members: Ints, starts: Ints, legs: Records) -> int:
    """Write the legs of a route, and count them.

    `tour` holds planes, where plane 0 is the station. The slots of plane p are
    `members[starts[p]:starts[p + 1]]`, in the order of service, so its sub-servicer comes first.
    """
    count = here = np.int64(0)
    for stop in range(len(tour) + 1):
        plane = tour[stop] if stop < len(tour) else 0
        first, end = starts[plane], starts[plane + 1]
        head = members[first]
        if head != here:
            count = _add(legs, count, np.int64(0), here, head)
        for k in range(first + 1, end):
            count = _add(legs, count, head, members[k - 1], members[k])
        if rules.returns and end > first + 1:
            count = _add(legs, count, head, members[end - 1], head)
        here = head
    return int(count)


@part
def _add(legs: Records, count: int, vehicle: int, origin: int, destination: int) -> int:
    leg = legs[count]
    leg["vehicle"], leg["origin"], leg["destination"] = vehicle, origin, destination
    return count + 1


@part
def fly(rules: Rules, arcs: Records, legs: Records) -> float:
    """Time each leg as its arc says, and find its mass ratio. Returns the duration."""
    ready = sub_ready = duration = 0.0
    for leg in legs:
        arc = arcs[leg["origin"], leg["destination"]]
        depart, flight, angle = sub_ready if leg["vehicle"] else ready, arc["flight"], 0.0
        if arc["tilt"] > 0:
            angle = arc["start"] + depart
        if arc["tilt"] > 0 and not isnan(arc["split"]):
            wanted = departure_angle(arc["lead"], flight, arc["split"])
            if rules.waits:
                depart += wanted - angle - pi * floor((wanted - angle) / pi + 1e-10)
                angle = wanted
            else:  # leave now, and still arrive at the same place
                flight += centered(wanted - angle, pi)
                flight = min(max(flight - pi * (flight > rules.longest), SHORTEST), rules.longest)
        moved = abs(centered(angle - arc["known_angle"], pi)) + abs(flight - arc["known_flight"])
        if not moved < 1e-11:
            cost = transfer(arc["tilt"], arc["lead"], angle, flight)[0]
            arc["ratio"] = exp(cost / (rules.sub_exhaust if leg["vehicle"] else rules.exhaust))
            arc["known_angle"], arc["known_flight"] = angle, flight
        leg["depart"], leg["ratio"] = depart, arc["ratio"]
        leg["angle"], leg["flight"] = arc["known_angle"], arc["known_flight"]
        sub_ready = depart + flight + rules.service * (leg["destination"] != leg["vehicle"])
        ready, duration = ready if leg["vehicle"] else sub_ready, max(duration, sub_ready)
    return duration


@part
def weigh(rules: Rules, demand: Floats, legs: Records) -> tuple[float, float]:
    """The least masses, backward from an empty tank. Returns the fuel, and the load over the capacities."""
    fuel = excess = sub = 0.0
    mass, trip_ratio = rules.dry, 1.0
    for k in range(len(legs) - 1, -1, -1):
        leg = legs[k]
        handed = demand[leg["destination"]] * (leg["destination"] != leg["vehicle"])
        if leg["vehicle"]:
            arriving = (sub if sub else rules.sub_dry + demand[leg["vehicle"]]) + handed
            sub = arriving * leg["ratio"]
        else:
            if sub:
                handed, sub = sub - rules.sub_dry, 0.0
                excess += max(handed - rules.sub_capacity, 0.0)
            arriving = mass + handed
            mass, trip_ratio = arriving * leg["ratio"], trip_ratio * leg["ratio"]
        leg["mass"], leg["handed"] = arriving * leg["ratio"], handed
        fuel += leg["mass"] - arriving
        if leg["origin"] == 0:
            spare = rules.dry + rules.capacity - mass
            excess += max(-spare, 0.0)
            fuel += rules.full_tank * max(spare, 0.0) * (1 - 1 / trip_ratio)
            mass, trip_ratio = rules.dry, 1.0
    return fuel, excess
