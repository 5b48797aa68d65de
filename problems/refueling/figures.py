"""The figures of a refueling plan."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from orbitbench.problems.drawing import COLORS, literal, new_figure
from orbitbench.problems.mechanics.transfer import cheapest_transfer
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, LOWEST_PERIGEE_KM, RADIAN_S, RADIUS_KM, SPEED_M_S
from orbitbench.problems.refueling.replay import routes_of
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import PRIMARY, STATION

MOST_LABELS = 45  # legs; more names would overlap
LONGEST_LABEL = 16
LONGEST_UPRIGHT_LABEL = 4  # a longer name on the timeline is slanted
FLIGHT_TIMES = 8000  # enough to show the narrow dips of a leg's cost
FLIGHT, SERVICE, RESTOCK = COLORS[5], COLORS[1], COLORS[6]


def timeline(instance: Refueling, plan: Plan) -> Figure:
    """One row a vehicle: its flights, its visits and, between them, its waits."""
    routes = routes_of(plan)
    figure, axes = new_figure(size=(9, min(1.9 + 0.55 * len(routes), 14)))
    for row, (vehicle, legs) in enumerate(routes.items()):
        flights = [(leg.depart_s / DAY_S, (leg.arrive_s - leg.depart_s) / DAY_S) for leg in legs]
        visits = [leg for leg in legs if leg.destination not in (STATION, vehicle)]
        services = [(leg.arrive_s / DAY_S, instance.service_days) for leg in visits]
        axes.broken_barh(flights, (row - 0.08, 0.16), color=FLIGHT)
        axes.broken_barh(services, (row - 0.16, 0.32), color=SERVICE)
        if len(plan.legs) <= MOST_LABELS:
            for leg in visits:
                middle_day = leg.arrive_s / DAY_S + instance.service_days / 2
                is_long = len(leg.destination) > LONGEST_UPRIGHT_LABEL
                style = {"ha": "left", "rotation": 35} if is_long else {"ha": "center"}
                axes.text(middle_day, row - 0.2, _short(leg.destination), size=7, va="bottom", **style)
    home = [leg.arrive_s / DAY_S for leg in routes[PRIMARY] if leg.destination == STATION]
    (marks,) = axes.plot(home, [0] * len(home), "D", color=RESTOCK, markersize=4, label="at the station")
    axes.set_yticks(range(len(routes)), map(_short, routes))
    axes.set(ylim=(len(routes) - 0.5, -0.9), xlabel="time (days)", ylabel="vehicle", title=_title(plan))
    axes.grid(False, axis="y")
    handles = [Patch(color=FLIGHT, label="flight"), Patch(color=SERVICE, label="service"), marks]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def fuel(instance: Refueling, plan: Plan) -> Figure:
    """What each leg burns. A plan from elsewhere may not state that, and then shows the speed changes."""
    stated = all(leg.burned_kg is not None for leg in plan.legs)
    figure, axes = new_figure(size=(9, 4.2))
    for primary, label in ((True, "servicer"), (False, "sub-servicers")):
        legs = {k: leg for k, leg in enumerate(plan.legs, 1) if (leg.vehicle == PRIMARY) == primary}
        if legs:
            heights = [leg.burned_kg if stated else leg.delta_v_m_s for leg in legs.values()]
            axes.bar(list(legs), heights, label=label)
    if len(plan.legs) <= MOST_LABELS:
        axes.set_xticks(range(1, len(plan.legs) + 1), map(_ends, plan.legs), rotation=90, size=7)
    axes.set(xlabel="leg", ylabel="fuel burned (kg)" if stated else "speed change (m/s)", title=_title(plan))
    axes.grid(False, axis="x")
    axes.legend(frameon=False)
    return figure


def leg_cost(instance: Refueling, plan: Plan) -> Figure:
    """The cost of the plan's dearest leg and of its median one, had they flown for another time."""
    slots, orbits = instance.slots(), instance.orbits()
    ranked = sorted(plan.legs, key=lambda leg: -leg.delta_v_m_s)
    grid_s = np.linspace(0, instance.max_leg_days * DAY_S, FLIGHT_TIMES)[1:]
    figure, panels = new_figure(2, size=(9, 5.5), sharex=True)
    for axes, leg in zip(panels, (ranked[0], ranked[len(ranked) // 2]), strict=True):
        flown_s = leg.arrive_s - leg.depart_s
        flight_s = np.sort(np.r_[grid_s, flown_s])
        start = orbits.state(slots[leg.origin], leg.depart_s / RADIAN_S)
        end = orbits.state(slots[leg.destination], (leg.depart_s + flight_s) / RADIAN_S)
        burns = cheapest_transfer(
            *start, *end, flight_s / RADIAN_S, 1, min_periapsis=LOWEST_PERIGEE_KM / RADIUS_KM
        )
        cost = SPEED_M_S * np.linalg.norm(burns, axis=-1).sum(axis=0)
        axes.plot(flight_s / DAY_S, cost, linewidth=0.8, label="cheapest arc from the same departure")
        axes.plot(flown_s / DAY_S, leg.delta_v_m_s, "o", label="as flown")
        axes.set(ylabel="speed change (m/s)", title=_ends(leg), ylim=(0, 4 * leg.delta_v_m_s + 1))
    panels[1].set_xlabel("flight time (days)")
    panels[1].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _short(name: str) -> str:
    return literal(name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…")


def _ends(leg: Leg) -> str:
    return f"{_short(leg.origin)} → {_short(leg.destination)}"


def _title(plan: Plan) -> str:
    return f"{plan.fuel_kg:.1f} kg of fuel in {plan.duration_days:.1f} days"
