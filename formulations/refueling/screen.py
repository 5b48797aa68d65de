"""The step `screen`, and what to say of a tank that is too small or of windows that cannot be met."""

from collections.abc import Callable
from math import ceil

import numpy as np

from orbitbench.formulations.refueling.legs.arcs import Records
from orbitbench.formulations.refueling.legs.ledger import DAY, NEXT_SERVICER, finish_time, weigh
from orbitbench.formulations.refueling.mission import Mission, Route, mission_of
from orbitbench.formulations.refueling.search.runs import FITS_KG, Found, MoveShares, Search
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.plane_change import MARGIN_KG, Need, least_needs
from orbitbench.problems.refueling.solution import Plan
from orbitbench.problems.refueling.windows import Conflict, find_conflict

ADVICE_S = 4.0  # chooses how finely the legs are searched for the advice
RESERVE = 1.002  # on the advised capacity, so that another seed finds a plan too
NO_LIMIT_KG = 1e15
MOST_FUEL_KG = 1e9  # the largest capacity that an instance may have
STEPS_A_TARGET = 3000
MOST_LEGS_WEIGHED = 20_000_000  # keeps the advice for a large fleet to seconds
TIGHT_DAYS = 1.0  # with less to spare, a leg cannot take another revolution, so the limit is what holds it
MOST_NAMED = 30


def screen(task: Task[Refueling], solve: Solve, proceed: Proceed) -> Answer[Plan]:
    """Proceed, unless the plane changes or the lengths of the visits prove that no plan exists."""
    require_possible(mission_of(task))
    return proceed(task)


def require_possible(mission: Mission) -> None:
    """End the run as `infeasible`, with a certificate, where arithmetic alone shows that no plan exists."""
    if conflict := find_conflict(mission.instance):
        message = _explain_conflict(mission.instance, conflict)
        raise Stopped("infeasible", message, certificate={"conflict": conflict.names})
    _require_reach(mission)


def _explain_conflict(instance: Refueling, conflict: Conflict) -> str:
    by_limit = conflict.last_day + instance.service_days == instance.max_duration_days
    limit = f", so as to end within max_duration_days = {instance.max_duration_days:g}" if by_limit else ""
    if len(conflict.names) == 1:
        return (
            f"Target '{conflict.names[0]}' cannot be served: its visit cannot begin before day "
            f"{conflict.first_day:g}, and must by day {conflict.last_day:g}{limit}. "
            "Allow more days, or give it a skip_cost."
        )
    return (
        f"The targets {_name_all(conflict.names)} conflict: their visits must all begin between day "
        f"{conflict.first_day:g} and day {conflict.last_day:g}{limit}. Each takes "
        f"{instance.service_days:g} days and only {conflict.vehicles} can go on at a time, so that span is "
        f"{conflict.shortfall_days:g} days too short even if the legs take none. "
        "Allow more days, raise servicer.count, or give one a skip_cost."
    )


def explain_windows(mission: Mission, nearest: Records) -> str:
    """The message of a search that found no plan in time, from the legs of the plan that came nearest."""
    instance, names = mission.instance, list(mission.instance.slots())
    visits = nearest[nearest["destination"] != nearest["vehicle"]]
    slots, arrival = mission.slots[visits["destination"]], visits["depart"] + visits["flight"]
    since_opening = np.where(slots["earliest"] > 0, arrival - slots["earliest"], np.inf)
    is_tight = np.minimum(since_opening, slots["latest"] - arrival) < TIGHT_DAYS * DAY
    causes = []
    if is_tight.any():
        tight = [names[slot] for slot in visits["destination"][is_tight]]
        causes.append(f"The nearest plan misses or strains the windows of {_name_all(tight)}.")
    end = finish_time(mission.rules, nearest, nearest["depart"] + nearest["flight"]).max(initial=0)
    if end > mission.rules.longest_duration - TIGHT_DAYS * DAY or not causes:
        served = _name_all([names[slot] for slot in visits["destination"]])
        limit = (
            f", and max_duration_days is {instance.max_duration_days:g}" if instance.max_duration_days else ""
        )
        causes.append(f"Serving {served} takes it {end / DAY:.1f} days{limit}.")
    return (
        f"No plan was found that is in time and fits the tank, though none is ruled out. {' '.join(causes)} "
        "Allow more days, raise servicer.count or the capacity, or give a target a skip_cost."
    )


def _name_all(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more


def start_within_capacity(search: Search) -> Found:
    """The lightest plan, if it fits the tank. That it does not is no proof that none does. It may be late."""
    mission = search.mission
    lightest = find_lightest(mission, search.remaining_s)
    if lightest.excess_kg or weigh(mission.rules, mission.slots, lightest.legs.copy())[1] > FITS_KG:
        cause = "No plan was found that fits the tank, though the plane changes alone do not rule one out."
        cure = advise(sufficient_capacities(mission, lightest))
        raise Stopped("limit" if search.is_cut_short else "failed", f"{cause} {cure}")
    return search.run(lightest, steps=0, seed=(0,))


def _require_reach(mission: Mission) -> None:
    """End the run as `infeasible` if the plane changes alone ask more than the tanks hold."""
    unmet = [need for need in least_needs(mission.instance) if need.shortfall_kg >= MARGIN_KG]
    if not unmet:
        return
    worst = max(unmet, key=lambda need: need.shortfall_kg)
    capacities = sufficient_capacities(mission, find_lightest(mission, lambda: ADVICE_S))
    has_dates = mission.has_windows or mission.has_deadlines
    dates = " That is with no window and no max_duration_days." if has_dates else ""
    certificate = {
        "target": worst.target,
        "least_capacity_kg": worst.servicer_kg,
        "out_of_reach": [name for need in unmet for name in need.plane],
        **capacities,
    }
    raise Stopped(
        "infeasible", f"{_explain(mission, worst)} {advise(capacities)}{dates}", certificate=certificate
    )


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
    """The plan with the smallest loads: a trip a required plane, no hurry, and fuel as its objective."""
    mission = mission.without_limits()
    rules = mission.rules._replace(
        capacity_kg=NO_LIMIT_KG, sub_capacity_kg=NO_LIMIT_KG, per_kg=1.0, per_time=0.0, full_tank=False
    )
    search = Search(mission, remaining_s, rules)
    tour = [stop for plane in range(1, len(mission.planes)) for stop in (plane, 0)]
    tour += [NEXT_SERVICER] * (mission.servicer_count - 1)
    steps = min(STEPS_A_TARGET * mission.target_count, MOST_LEGS_WEIGHED // mission.target_count)
    shares = MoveShares(rounds=0.5 if mission.has_rounds else 0.0)
    found = search.run(
        Route.of(tour, mission.planes, np.flatnonzero(mission.is_optional)), steps, seed=(0,), shares=shares
    )
    return search.polish(found, steps, seed=(0,))


def sufficient_capacities(mission: Mission, lightest: Found) -> dict[str, float]:
    """The capacities under which the lightest plan flies, by their keys in a certificate; or none."""
    if lightest.excess_kg or not lightest.objective < MOST_FUEL_KG:
        return {}
    legs = lightest.legs
    loads = {"sufficient_capacity_kg": legs["mass"][legs["origin"] == 0].max() - mission.rules.dry_kg}
    if mission.has_rounds and mission.instance.sub_servicer.capacity_kg is not None:
        is_before_round = legs["vehicle"][1:] > 0
        loads["sufficient_sub_capacity_kg"] = legs["handed"][:-1][is_before_round].max(initial=0)
    return {key: float(ceil(RESERVE * load)) for key, load in loads.items()}


def advise(capacities: dict[str, float]) -> str:
    """The cure, as a sentence."""
    if not capacities:
        return "No capacity within reason would do: raise isp_s or max_leg_days."
    sub_capacity_kg = capacities.get("sufficient_sub_capacity_kg")
    also = f", with {sub_capacity_kg:.0f} kg for the sub-servicers," if sub_capacity_kg else ""
    return f"A capacity of {capacities['sufficient_capacity_kg']:.0f} kg{also} would do."
