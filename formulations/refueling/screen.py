"""When the tank is too small: the proof, and a capacity that would do."""

from collections.abc import Callable
from math import ceil

from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.search.runs import Found, Search
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.refueling.plane_change import MARGIN_KG, needs

ADVICE_S = 4.0  # chooses how finely the legs are searched
RESERVE = 1.002  # so that another seed finds a plan too


def lightest(mission: Mission, remaining_s: Callable[[], float]) -> Found:
    """The plan with the smallest loads: a trip for each plane, and all the time in the world."""
    rules = mission.rules._replace(
        capacity=1e15, sub_capacity=1e15, per_kg=1.0, per_time=0.0, full_tank=False
    )
    search = Search(mission, remaining_s, rules)
    route = mission.route(stop for plane in range(1, len(mission.planes)) for stop in (plane, 0))
    steps = min(3000 * mission.targets, 20_000_000 // mission.targets)
    return search.polish(search.run(route, steps, (0,), shares=(0.0, 0.5 * mission.has_rounds)), steps, (0,))


def require_reach(mission: Mission) -> None:
    """End the run as `infeasible` if the plane changes alone ask more than the tanks hold."""
    instance, rules = mission.instance, mission.rules
    short = [need for need in needs(instance) if need.shortfall_kg >= MARGIN_KG]
    if not short:
        return
    need = max(short, key=lambda need: need.shortfall_kg)
    whom = f"Target '{need.target}'" if len(need.plane) == 1 else f"The plane of target '{need.target}'"
    if need.servicer_kg > rules.capacity:
        reason = (
            f"it lies {need.angle_deg:.1f} degrees from the station's plane, at least "
            f"{need.one_way_m_s:.0f} m/s each way, so with the delivery the servicer must load at least "
            f"{need.servicer_kg:.0f} kg, and it holds {rules.capacity:g} kg"
        )
    else:
        reason = (
            f"its sub-servicer must take on at least {need.sub_servicer_kg:.0f} kg, "
            f"and it holds {rules.sub_capacity:g} kg"
        )
    enough = capacities(mission, lightest(mission, lambda: ADVICE_S))
    certificate = {
        "target": need.target,
        "least_capacity_kg": need.servicer_kg,
        "out_of_reach": [name for need in short for name in need.plane],
        **enough,
    }
    raise Stopped(
        "infeasible", f"{whom} cannot be served: {reason}. {advice(enough)}", certificate=certificate
    )


def capacities(mission: Mission, found: Found) -> dict[str, float]:
    """The capacities under which this plan flies."""
    if not found.objective < 1e9:
        return {}
    legs = found.legs
    loads = {"sufficient_capacity_kg": legs["mass"][legs["origin"] == 0].max() - mission.rules.dry}
    if mission.has_rounds and mission.instance.sub_servicer.capacity_kg is not None:
        loads["sufficient_sub_capacity_kg"] = legs["handed"][:-1][legs["vehicle"][1:] > 0].max()
    return {key: float(ceil(RESERVE * load)) for key, load in loads.items()}


def advice(enough: dict[str, float]) -> str:
    if not enough:
        return "No capacity within reason would do: raise isp_s or max_leg_days."
    sub = enough.get("sufficient_sub_capacity_kg")
    also = f", with {sub:.0f} kg for the sub-servicers," if sub else ""
    return f"A capacity of {enough['sufficient_capacity_kg']:.0f} kg{also} would do."
