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

MOST_LABELS = 45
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
        for leg in visits if len(plan.legs) <= MOST_LABELS else []:
            middle, long = leg.arrive_s / DAY_S + instance.service_days / 2, len(leg.destination) > 4
            label = {"ha": "left", "rotation": 35} if long else {"ha": "center"}
            axes.text(middle, row - 0.2, _short(leg.destination), size=7, va="bottom", **label)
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
            axes.bar(
                list(legs), [g.burned_kg if stated else g.delta_v_m_s for g in legs.values()], label=label
            )
    if len(plan.legs) <= MOST_LABELS:
        axes.set_xticks(range(1, len(plan.legs) + 1), map(_ends, plan.legs), rotation=90, size=7)
    axes.set(xlabel="leg", ylabel="fuel burned (kg)" if stated else "speed change (m/s)", title=_title(plan))
    axes.grid(False, axis="x")
    axes.legend(frameon=False)
    return figure


def leg_cost(instance: Refueling, plan: Plan) -> Figure:
    """The cost of the plan's dearest leg and of its median one, had they flown for another time."""
    slots = {STATION: 0} | {target.name: slot for slot, target in enumerate(instance.targets, 1)}
    orbits, ranked = instance.orbits(), sorted(plan.legs, key=lambda leg: -leg.delta_v_m_s)
    figure, panels = new_figure(2, size=(9, 5.5), sharex=True)
    for axes, leg in zip(panels, (ranked[0], ranked[len(ranked) // 2]), strict=True):
        flown_s = leg.arrive_s - leg.depart_s
        flight_s = np.sort(np.r_[np.linspace(0, instance.max_leg_days * DAY_S, 8000)[1:], flown_s])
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
    return literal(name if len(name) <= 16 else name[:15] + "…")


def _ends(leg: Leg) -> str:
    return f"{_short(leg.origin)} → {_short(leg.destination)}"


def _title(plan: Plan) -> str:
    return f"{plan.fuel_kg:.1f} kg of fuel in {plan.duration_days:.1f} days"
