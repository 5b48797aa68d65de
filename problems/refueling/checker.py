"""Flies each leg from its burns, with no Lambert solver, and replays every tank and clock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.linalg import norm

from orbitbench.problems.check import Check, Residual
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, LOWEST_PERIGEE_KM, MU, RADIAN_S, RADIUS_KM, SPEED_M_S
from orbitbench.problems.refueling.plane_change import check_out_of_reach, proven_bound
from orbitbench.problems.refueling.replay import Replay, route_faults
from orbitbench.problems.refueling.solution import Plan
from orbitbench.problems.refueling.windows import check_conflict

# The tolerances.
POSITION_KM = 1.0
VELOCITY_M_S = 0.1
PERIGEE_KM = 1e-3
MASS_KG = 1e-3
CLOCK_S = 1e-3
DURATION_S = 0.1
BOUND_SHARE = 1e-6  # of the objective
BOUND_FLOOR = 1e-12  # for an objective of zero

CLOCK_RULES = (
    "early departure",
    "forbidden wait",
    "arrival before the window",
    "arrival after the window",
    "over the longest duration",
)
TANK_RULES = ("tank over capacity", "tank below empty", "wrong load", "wrong delivery")
MOST_FAULTS_SHOWN = 5


def check(instance: Refueling, plan: Plan) -> Check:
    """Every rule's worst breach, with the replayed objective and the higher of the two bounds."""
    if faults := route_faults(instance, plan):
        note = f"The routes break the rules: {'; '.join(faults[:MOST_FAULTS_SHOWN])}."
        return Check([Residual("route faults", len(faults), 0)], note=note)
    replay = Replay(instance, plan)
    objective = instance.objective.of(replay.fuel_kg, replay.end_s / DAY_S) + instance.skip_cost(
        set(plan.skipped)
    )
    proven = proven_bound(instance)
    sampled = proven if plan.sampled_bound is None else plan.sampled_bound
    bound_tolerance = BOUND_SHARE * abs(objective) + BOUND_FLOOR
    overshoot = Residual("bound over objective", max(sampled - objective, 0), bound_tolerance)
    fuel_error_kg = max(abs(plan.fuel_kg - replay.fuel_kg), replay.worst["stated fuel"])
    residuals = [
        Residual("route faults", 0, 0),
        *_fly_legs(instance, plan),
        *(Residual(rule, replay.worst[rule], CLOCK_S, "s") for rule in CLOCK_RULES),
        *(Residual(rule, replay.worst[rule], MASS_KG, "kg") for rule in TANK_RULES),
        Residual("stated fuel", fuel_error_kg, MASS_KG, "kg"),
        Residual("stated duration", abs(plan.duration_days * DAY_S - replay.end_s), DURATION_S, "s"),
        overshoot,
    ]
    note = _name_drifting(instance)
    if sampled > proven and overshoot.passed:
        return Check(residuals, objective, min(sampled, objective), "sampled", note)
    return Check(residuals, objective, proven, "proven", note)


def check_certificate(instance: Refueling, certificate: Mapping[str, Any]) -> list[Residual]:
    """Measure a proof that there is no plan: by a `conflict` of windows, or by a `target` out of reach."""
    if "conflict" in certificate:
        return check_conflict(instance, certificate["conflict"])
    return check_out_of_reach(instance, certificate)


def _name_drifting(instance: Refueling) -> str:
    """A catalog's reader keeps the drift unasked, so the message says whose."""
    drifting = [
        f"{target.name} ({target.drift_deg_day:+.2f})" for target in instance.targets if target.drift_deg_day
    ]
    return f"These targets drift, in degrees a day: {', '.join(drifting)}." if drifting else ""


@np.errstate(all="ignore")  # a wild plan gives NaN, which fails
def _fly_legs(instance: Refueling, plan: Plan) -> list[Residual]:
    """Propagate each leg from its first burn, in km and s, and compare its end with the destination."""
    from orbitbench.problems.mechanics.kepler import propagate  # loads numba

    slots, orbits, legs = instance.slots(), instance.orbits(), plan.legs
    if not legs:
        return []

    def states(names: list[str], time_s: Floats) -> tuple[Floats, Floats]:
        position, velocity = orbits.state([slots[name] for name in names], time_s / RADIAN_S)
        return RADIUS_KM * position, SPEED_M_S / 1000 * velocity

    depart_s = np.array([leg.depart_s for leg in legs])
    arrive_s = np.array([leg.arrive_s for leg in legs])
    flight_s = arrive_s - depart_s
    start, origin_velocity = states([leg.origin for leg in legs], depart_s)
    goal, goal_velocity = states([leg.destination for leg in legs], arrive_s)
    leaving = origin_velocity + np.array([leg.burn1_m_s for leg in legs]) / 1000
    end, arriving = propagate(start, leaving, flight_s, MU)
    final_velocity = arriving + np.array([leg.burn2_m_s for leg in legs]) / 1000

    momentum = np.cross(start, leaving)
    eccentricity = norm(np.cross(leaving, momentum) / MU - start / norm(start, axis=1)[:, None], axis=1)
    perigee_km = norm(momentum, axis=1) ** 2 / MU / (1 + eccentricity)
    length_error_s = np.maximum(flight_s - instance.max_leg_days * DAY_S, -flight_s)

    def worst(breaches: Floats) -> float:
        return float(breaches.max(initial=0))

    return [
        Residual("arrival position", worst(norm(end - goal, axis=1)), POSITION_KM, "km"),
        Residual(
            "arrival velocity",
            1000 * worst(norm(final_velocity - goal_velocity, axis=1)),
            VELOCITY_M_S,
            "m/s",
        ),
        Residual("perigee too low", worst(LOWEST_PERIGEE_KM - perigee_km), PERIGEE_KM, "km"),
        Residual("leg length", worst(length_error_s), CLOCK_S, "s"),
    ]
