"""A plan as an array of legs, and its clocks and masses. Kernels and Python both call these functions.

The legs stand servicer by servicer, and a sub-servicer's round follows the leg that reached it.
"""

from math import ceil, exp, floor, inf, isnan, log, pi
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orbitbench.formulations.refueling.legs.arcs import (
    SHORTEST_FLIGHT,
    Records,
    departure_angle,
    flight_from,
    lead_at,
    transfer,
    wrap,
)
from orbitbench.problems.mechanics.kernels import inlined, kernel, part
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, RADIAN_S, SPEED_M_S, TURN

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# What each slot asks. A target that must be served has an infinite `skip_cost`.
SLOT = np.dtype([("demand_kg", float), ("earliest", float), ("latest", float), ("skip_cost", float)])

LEG = np.dtype(
    [
        ("servicer", np.int64),  # which one flies the leg or began its round, from 0
        ("vehicle", np.int64),  # 0 for that servicer, or else the sub-servicer's own slot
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
NEXT_SERVICER = -1  # in a tour: the servicer goes home for good, and what follows is the next one's
ON_TIME = 1e-9  # radians; a smaller miss of a window is rounding, and well within the checker's tolerance
NO_ARC_LATENESS = 1e12  # worse than any delay, and finite, so that a search can mend such legs one by one
JUST_MISSED = 1e-10  # half turns; rounding must not make a leg wait for its next chance
SAME_FLIGHT = 1e-11  # radians; an arc whose times moved less is not solved again


class Rules(NamedTuple):
    """An instance as plain numbers, which a kernel can take. Times are in radians of the orbit.

    Attributes:
        exhaust: The servicer's exhaust speed, in orbital speeds.
        service: The length of a visit.
        longest_duration: Infinite for no limit.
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
    longest_duration: float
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
            longest_duration=(instance.max_duration_days or inf) * DAY,
            per_kg=instance.objective.of(fuel_kg=1, duration_days=0),
            per_time=instance.objective.of(fuel_kg=0, duration_days=1 / DAY),
            allow_waiting=instance.allow_waiting,
            full_tank=instance.full_tank,
            sub_servicers_return=instance.sub_servicers_return,
        )


def slots_of(instance: Refueling) -> Records:
    """The `SLOT` of the station, and of each target."""
    rows = [(0.0, 0.0, inf, inf)]
    for target in instance.targets:
        earliest_day, latest_day = target.window_days
        skip_cost = inf if target.skip_cost is None else target.skip_cost
        rows.append((target.demand_kg, earliest_day * DAY, latest_day * DAY, skip_cost))
    return np.array(rows, SLOT)


@part
def lay_out(
    rules: Rules, tour: Ints, members: Ints, skipped: Bools, plane_starts: Ints, legs: Records
) -> int:
    """Write the vehicle and the ends of each leg of a route.

    Args:
        rules: The instance.
        tour: The planes in the servicers' order, where plane 0 is the station, with `NEXT_SERVICER` between.
        members: Each plane's slots in the order of service, so that its sub-servicer comes first.
        skipped: By slot. These keep their places in the route, and are passed over.
        plane_starts: Where each plane begins in `members`, and where the last one ends.
        legs: Room for the result.

    Returns:
        The number of legs.
    """
    # With plain zeros, `_append` would be compiled several times.
    servicer = itself = count = here = np.int64(0)
    for stop in range(len(tour) + 1):
        plane = tour[stop] if stop < len(tour) else NEXT_SERVICER
        first, end = plane_starts[max(plane, 0)], plane_starts[max(plane, 0) + 1]
        while first < end and skipped[members[first]]:
            first += 1
        if first == end:
            continue
        head = last = members[first]
        if head != here:
            count = _append(legs, count, servicer, itself, here, head)
        for k in range(first + 1, end):
            if not skipped[members[k]]:
                count = _append(legs, count, servicer, head, last, members[k])
                last = members[k]
        if rules.sub_servicers_return and last != head:
            count = _append(legs, count, servicer, head, last, head)
        here = head
        if plane == NEXT_SERVICER and count and legs[count - 1]["servicer"] == servicer:
            servicer += 1  # those that stay home are numbered last
    return int(count)


@inlined
def _append(legs: Records, count: Any, servicer: Any, vehicle: Any, origin: Any, destination: Any) -> Any:
    leg = legs[count]
    leg["servicer"] = servicer
    leg["vehicle"] = vehicle
    leg["origin"] = origin
    leg["destination"] = destination
    return count + 1


@inlined
def window_of(slots: Records, leg: Any) -> tuple[float, float]:
    """When a leg may arrive. Coming home is no visit."""
    if leg["destination"] == leg["vehicle"]:
        return 0.0, inf
    slot = slots[leg["destination"]]
    return slot["earliest"], slot["latest"]


@inlined
def schedule(
    rules: Rules, arc: Any, ready: float, earliest: float, latest: float
) -> tuple[float, float, float]:
    """An arc's departure, flight time and departure angle, for a vehicle that is `ready` then.

    The leg waits for the window of its arrival to open, or flies longer where it may not wait. It may still
    miss the window.
    """
    if not rules.allow_waiting:
        return _leave_at_once(rules, arc, ready, earliest, latest)
    depart = ready + arc["hold"]
    flight = flight_from(arc, depart, rules.longest_flight)
    if depart + flight < earliest:
        flight = flight_from(arc, earliest - flight, rules.longest_flight)
        depart = max(earliest - flight, ready)
    angle = arc["start"] + arc["rate"] * depart
    if arc["tilt"] != 0 and not isnan(arc["split"]):
        wanted = departure_angle(arc["lead"], arc["flight"], arc["split"])
        depart += (wanted - angle - pi * floor((wanted - angle) / pi + JUST_MISSED)) / arc["rate"]
        flight = flight_from(arc, depart, rules.longest_flight)
        angle = wanted
    if ready + flight <= latest < depart + flight:  # only the wait makes it late
        depart = latest - flight
        angle = arc["start"] + arc["rate"] * depart
    return depart, flight, angle if arc["tilt"] != 0 else 0.0


@inlined
def _leave_at_once(
    rules: Rules, arc: Any, ready: float, earliest: float, latest: float
) -> tuple[float, float, float]:
    flight = flight_from(arc, ready, rules.longest_flight)
    angle = arc["start"] + arc["rate"] * ready if arc["tilt"] != 0 else 0.0
    if arc["tilt"] != 0 and not isnan(arc["split"]):
        wanted = departure_angle(arc["lead"], arc["flight"], arc["split"])
        flight += wrap(wanted - angle, pi)  # so as to arrive at the same place still
        if flight > rules.longest_flight:
            flight -= pi
    if ready + flight < earliest:
        flight = min(flight + TURN * ceil((earliest - ready - flight) / TURN), latest - ready)
    return ready, min(max(flight, SHORTEST_FLIGHT), rules.longest_flight), angle


@inlined
def finish_time(rules: Rules, leg: Any, arrival: float) -> float:
    """When a leg's vehicle can go on. A visit takes time; coming home does not."""
    return arrival + rules.service * (leg["destination"] != leg["vehicle"])


@inlined
def miss(time: float, earliest: float, latest: float) -> float:
    """By how much a time lies outside a window."""
    outside = max(earliest - time, time - latest)
    return outside if outside > ON_TIME else 0.0


@part
def fly(
    rules: Rules, slots: Records, arcs: Records, legs: Records, blur: float
) -> tuple[float, float, float]:
    """Time each leg as its arc says and find its mass ratio, in place.

    Returns:
        The duration; the same as a smooth maximum over the servicers, which counts those that end within
        about `blur` of the last; and the summed misses of the windows and the longest duration.
    """
    servicer_ready = last_finish = end = duration = lateness = 0.0
    blurred = -inf
    for k in range(len(legs)):
        leg = legs[k]
        arc = arcs[leg["origin"], leg["destination"]]
        earliest, latest = window_of(slots, leg)
        ready = last_finish if leg["vehicle"] else servicer_ready
        depart, flight, angle = schedule(rules, arc, ready, earliest, latest)
        lead = lead_at(arc, depart)
        moved = abs(wrap(angle - arc["known_angle"], pi)) + abs(flight - arc["known_flight"])
        if not moved + abs(lead - arc["known_lead"]) < SAME_FLIGHT:
            cost = transfer(arc["tilt"], lead, angle, flight, arc["rate"], arc["goal_rate"])[0]
            arc["ratio"] = exp(cost / (rules.sub_exhaust if leg["vehicle"] else rules.exhaust))
            arc["known_angle"] = angle
            arc["known_flight"] = flight
            arc["known_lead"] = lead
        leg["depart"] = depart
        leg["flight"] = arc["known_flight"]
        leg["angle"] = arc["known_angle"]
        has_arc = arc["ratio"] < inf
        leg["ratio"] = arc["ratio"] if has_arc else 1.0
        lateness += miss(depart + flight, earliest, latest) if has_arc else NO_ARC_LATENESS
        last_finish = finish_time(rules, leg, depart + flight)
        if not leg["vehicle"]:
            servicer_ready = last_finish
        end = max(end, last_finish)
        if k + 1 == len(legs) or legs[k + 1]["servicer"] != leg["servicer"]:
            lateness += miss(end, 0.0, rules.longest_duration)
            duration = max(duration, end)
            blurred = max(blurred, end) + (blur * log(1 + exp(-abs(blurred - end) / blur)) if blur else 0.0)
            servicer_ready = end = 0.0
    return duration, max(blurred, 0.0), lateness


@part
def weigh(rules: Rules, slots: Records, legs: Records) -> tuple[float, float]:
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
        handed = slots[leg["destination"]]["demand_kg"] * (leg["destination"] != leg["vehicle"])
        if leg["vehicle"]:
            if not sub_mass:  # a round ends with the sub-servicer's own demand in its tank
                sub_mass = rules.sub_dry_kg + slots[leg["vehicle"]]["demand_kg"]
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
def weigh_compiled(rules: Rules, slots: Records, legs: Records) -> tuple[float, float]:
    """`weigh`, for a caller in Python that weighs very many plans."""
    return weigh(rules, slots, legs)
