"""The step `screen`, for a tank that is too small: the proof, and a capacity that would do."""

from collections.abc import Callable
from math import ceil

from orbitbench.formulations.refueling.mission import Mission, Route, mission_of
from orbitbench.formulations.refueling.search.runs import Found, MoveShares, Search
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.plane_change import MARGIN_KG, Need, least_needs
from orbitbench.problems.refueling.solution import Plan

ADVICE_S = 4.0  # chooses how finely the legs are searched for the advice
RESERVE = 1.002  # on the advised capacity, so that another seed finds a plan too
NO_LIMIT_KG = 1e15
MOST_FUEL_KG = 1e9  # the largest capacity that an instance may have
STEPS_A_TARGET = 3000
MOST_LEGS_WEIGHED = 20_000_000  # keeps the advice for a large fleet to seconds


def screen(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """Proceed, unless the plane changes alone prove that no plan exists."""
    require_reach(mission_of(task))
    return proceed(task)


def require_reach(mission: Mission) -> None:
    """End the run as `infeasible` if the plane changes alone ask more than the tanks hold."""
    unmet = [need for need in least_needs(mission.instance) if need.shortfall_kg >= MARGIN_KG]
    if not unmet:
        return
    worst = max(unmet, key=lambda need: need.shortfall_kg)
    capacities = sufficient_capacities(mission, find_lightest(mission, lambda: ADVICE_S))
    certificate = {
        "target": worst.target,
        "least_capacity_kg": worst.servicer_kg,
        "out_of_reach": [name for need in unmet for name in need.plane],
        **capacities,
    }
    raise Stopped("infeasible", f"{_explain(mission, worst)} {advise(capacities)}", certificate=certificate)


def _explain(mission: Mission, need: Need) -> str:
    rules = mission.rules
    whom = f"Target '{need.target}'" if len(need.plane) == 1 else f"The plane of target '{need.target}'"
    if need.servicer_kg > rules.capacity_kg:
        reason = (
            f"it lies {need.angle_deg:.1f} degrees from the station's plane, at least "
            f"{need.one_way_m_s:.0f} m/s each way, so with the delivery the servicer must load at least "
            f"{need.servicer_kg:.0f} kg, and it holds {rules.capacity_kg:g} kg"
        )
    else:
        reason = (
            f"its sub-servicer must take on at least {need.sub_servicer_kg:.0f} kg, "
            f"and it holds {rules.sub_capacity_kg:g} kg"
        )
    return f"{whom} cannot be served: {reason}."


def find_lightest(mission: Mission, remaining_s: Callable[[], float]) -> Found:
    """The plan with the smallest loads: a trip for each plane, and no hurry. Its objective is its fuel."""
    rules = mission.rules._replace(
        capacity_kg=NO_LIMIT_KG, sub_capacity_kg=NO_LIMIT_KG, per_kg=1.0, per_time=0.0, full_tank=False
    )
    search = Search(mission, remaining_s, rules)
    tour = [stop for plane in range(1, len(mission.planes)) for stop in (plane, 0)]
    steps = min(STEPS_A_TARGET * mission.target_count, MOST_LEGS_WEIGHED // mission.target_count)
    shares = MoveShares(rounds=0.5 if mission.has_rounds else 0.0)
    found = search.run(Route.of(tour, mission.planes), steps, seed=(0,), shares=shares)
    return search.polish(found, steps, seed=(0,))


def sufficient_capacities(mission: Mission, lightest: Found) -> dict[str, float]:
    """The capacities under which the lightest plan flies, by their keys in a certificate; or none."""
    if not lightest.objective < MOST_FUEL_KG:
        return {}
    legs = lightest.legs
    loads = {"sufficient_capacity_kg": legs["mass"][legs["origin"] == 0].max() - mission.rules.dry_kg}
    if mission.has_rounds and mission.instance.sub_servicer.capacity_kg is not None:
        is_before_round = legs["vehicle"][1:] > 0
        loads["sufficient_sub_capacity_kg"] = legs["handed"][:-1][is_before_round].max()
    return {key: float(ceil(RESERVE * load)) for key, load in loads.items()}


def advise(capacities: dict[str, float]) -> str:
    """The cure, as a sentence."""
    if not capacities:
        return "No capacity within reason would do: raise isp_s or max_leg_days."
    sub_capacity_kg = capacities.get("sufficient_sub_capacity_kg")
    also = f", with {sub_capacity_kg:.0f} kg for the sub-servicers," if sub_capacity_kg else ""
    return f"A capacity of {capacities['sufficient_capacity_kg']:.0f} kg{also} would do."
