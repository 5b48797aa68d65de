"""Flies each leg from its burns, with no Lambert solver, and replays every tank and clock."""

import numpy as np
from numpy.linalg import norm

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, LOWEST_PERIGEE_KM, MU, RADIAN_S, RADIUS_KM, SPEED_M_S
from orbitbench.problems.refueling.plane_change import proven_bound
from orbitbench.problems.refueling.replay import Replay, route_faults
from orbitbench.problems.refueling.solution import Plan
from orbitbench.problems.refueling.targets import STATION

MASS_KG = 1e-3
CLOCK_S = 1e-3
CLOCK_RULES = ("early departure", "forbidden wait")
TANK_RULES = ("tank over capacity", "tank below empty", "wrong load", "wrong delivery")


def check(instance: Refueling, plan: Plan) -> Check:
    if faults := route_faults(instance, plan):
        note = f"The routes break the rules: {'; '.join(faults[:5])}."
        return Check([Residual("route faults", len(faults), 0)], note=note)
    replay = Replay(instance, plan)
    fuel_kg, duration_days = sum(replay.burned_kg.values()), replay.end_s / DAY_S
    objective, proven = instance.objective.of(fuel_kg, duration_days), proven_bound(instance)
    sampled = proven if plan.sampled_bound is None else plan.sampled_bound
    overshoot = Residual("bound over objective", max(sampled - objective, 0), 1e-6 * abs(objective) + 1e-12)
    residuals = [
        Residual("route faults", 0, 0),
        *_arcs(instance, plan),
        *(Residual(rule, replay.worst[rule], CLOCK_S, "s") for rule in CLOCK_RULES),
        *(Residual(rule, replay.worst[rule], MASS_KG, "kg") for rule in TANK_RULES),
        Residual("stated fuel", max(abs(plan.fuel_kg - fuel_kg), replay.worst["stated fuel"]), MASS_KG, "kg"),
        Residual("stated duration", abs(plan.duration_days * DAY_S - replay.end_s), 0.1, "s"),
        overshoot,
    ]
    if sampled > proven and overshoot.passed:
        return Check(residuals, objective, min(sampled, objective), "sampled")
    return Check(residuals, objective, proven, "proven")


@np.errstate(all="ignore")  # a wild plan gives NaN, which fails
def _arcs(instance: Refueling, plan: Plan) -> list[Residual]:
    from orbitbench.problems.mechanics.kepler import propagate

    slots = {STATION: 0} | {target.name: slot for slot, target in enumerate(instance.targets, 1)}
    orbits, legs, speed = instance.orbits(), plan.legs, SPEED_M_S / 1000
    depart, arrive = np.array([(leg.depart_s, leg.arrive_s) for leg in legs]).T
    burn1, burn2 = np.array([(leg.burn1_m_s, leg.burn2_m_s) for leg in legs]).swapaxes(0, 1) / 1000
    r1, v1 = orbits.state([slots[leg.origin] for leg in legs], depart / RADIAN_S)
    r2, v2 = orbits.state([slots[leg.destination] for leg in legs], arrive / RADIAN_S)
    start, leaving, flight = RADIUS_KM * r1, speed * v1 + burn1, arrive - depart
    reached, arriving = propagate(start, leaving, flight, MU)
    momentum = np.cross(start, leaving)
    perigee = norm(momentum, axis=1) ** 2 / MU / (1 + norm(np.cross(leaving, momentum) / MU - r1, axis=1))
    too_long = np.maximum(flight - instance.max_leg_days * DAY_S, -flight)
    return [
        Residual("arrival position", float(norm(reached - RADIUS_KM * r2, axis=1).max()), 1.0, "km"),
        Residual(
            "arrival velocity", 1000 * float(norm(arriving + burn2 - speed * v2, axis=1).max()), 0.1, "m/s"
        ),
        Residual("perigee too low", float((LOWEST_PERIGEE_KM - perigee).max(initial=0)), 1e-3, "km"),
        Residual("leg length", float(too_long.max(initial=0)), CLOCK_S, "s"),
    ]
