"""The figures of a refueling plan."""

from itertools import cycle
from math import ceil, inf
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orbitbench.problems.drawing import COLORS, literal, new_figure
from orbitbench.problems.mechanics.transfer import cheapest_transfer
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import DAY_S, LOWEST_PERIGEE_KM, RADIAN_S, RADIUS_KM, SPEED_M_S
from orbitbench.problems.refueling.replay import routes_of
from orbitbench.problems.refueling.solution import Leg, Plan
from orbitbench.problems.refueling.targets import STATION

MOST_LABELS = 45  # legs; more names would overlap
LONGEST_LABEL = 16
LONGEST_ROW_LABEL = 28
ROW_INCHES = 0.17  # enough for a name
MOST_NAMED_ROWS = 220  # a taller figure would be of no use, so beyond this only some rows are named
FLIGHT_TIMES = 8000  # enough to show the narrow dips of a leg's cost
SERVICER_COLORS = (COLORS[0], COLORS[1], COLORS[3], COLORS[4], COLORS[5], COLORS[6])
SUB_SERVICER, GRAY = COLORS[2], COLORS[7]


def timeline(instance: Refueling, plan: Plan) -> Figure:
    """A row for each target, with its window and its visit. Each vehicle is a line from row to row."""
    routes = routes_of(instance, plan)
    rows = _timeline_rows(instance, plan)
    height = max(1.6 + ROW_INCHES * min(len(rows), MOST_NAMED_ROWS), 3.2)
    figure, axes = new_figure(size=(9, height))
    colors = _colors(instance)
    for vehicle, legs in routes.items():
        color = colors.get(vehicle, SUB_SERVICER)
        days = [time_s / DAY_S for leg in legs for time_s in (leg.depart_s, leg.arrive_s)]
        places = [rows[name] for leg in legs for name in (leg.origin, leg.destination)]
        axes.plot(
            days, places, color=color, linewidth=0.9, label=vehicle if vehicle in colors else "sub-servicers"
        )
        visits = [leg for leg in legs if leg.destination not in (STATION, vehicle)]
        arrivals = [leg.arrive_s / DAY_S for leg in visits]
        visited = [rows[leg.destination] for leg in visits]
        axes.barh(visited, instance.service_days, 0.5, arrivals, color=color, edgecolor=color, zorder=3)
    home = [leg.arrive_s / DAY_S for leg in plan.legs if leg.destination == STATION]
    axes.plot(home, [0] * len(home), "D", color="black", markersize=3.5, label="at the station")
    _draw_limits(axes, instance, rows, plan.duration_days)

    named = list(rows)[:: ceil(len(rows) / MOST_NAMED_ROWS)]
    labels = [_short(name, LONGEST_ROW_LABEL) + " (skipped)" * (name in plan.skipped) for name in named]
    axes.set_yticks([rows[name] for name in named], labels, size=8)
    axes.set(ylim=(len(rows) - 0.3, -0.7), xlabel="time (days)", title=_title(plan))
    handles = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def _timeline_rows(instance: Refueling, plan: Plan) -> dict[str, int]:
    """The station, each servicer's stops in their order, each followed by its round, and then the skipped."""
    routes = routes_of(instance, plan)
    names = [STATION]
    for servicer in instance.servicer.names():
        for stop in routes.get(servicer, []):
            names += [stop.destination, *(leg.destination for leg in routes.get(stop.destination, []))]
    names += [*instance.slots(), *(name for leg in plan.legs for name in (leg.origin, leg.destination))]
    return {name: row for row, name in enumerate(dict.fromkeys(names))}


def _draw_limits(axes: Axes, instance: Refueling, rows: dict[str, int], duration_days: float) -> None:
    """The windows and the longest duration, as far as they are near enough to the plan to matter."""
    limit_days = instance.max_duration_days or inf
    shown_days = limit_days if limit_days <= 2 * duration_days else duration_days
    last_day = 1.03 * max(shown_days, 1)
    for target in instance.targets:
        if target.has_window:
            earliest_day, latest_day = np.minimum(target.window_days, last_day)
            style: dict[str, Any] = {
                "color": (GRAY, 0.3),
                "edgecolor": GRAY,
                "linewidth": 0.6,
                "label": "window of arrival",
            }
            axes.barh(rows[target.name], latest_day - earliest_day, 0.8, earliest_day, **style)
    if limit_days <= last_day:
        axes.axvline(limit_days, color="black", linestyle="--", linewidth=0.9, label="longest duration")
    axes.set_xlim(0, last_day)


def fuel(instance: Refueling, plan: Plan) -> Figure:
    """What each leg burns. A plan from elsewhere may not state that, and then shows the speed changes."""
    stated = all(leg.burned_kg is not None for leg in plan.legs)
    figure, axes = new_figure(size=(9, 4.2))
    servicers = instance.servicer.names()
    labels = [leg.vehicle if leg.vehicle in servicers else "sub-servicers" for leg in plan.legs]
    for label in dict.fromkeys(labels):
        legs = {k: leg for k, leg in enumerate(plan.legs, 1) if labels[k - 1] == label}
        heights = [leg.burned_kg if stated else leg.delta_v_m_s for leg in legs.values()]
        axes.bar(list(legs), heights, label=label, color=_colors(instance).get(label, SUB_SERVICER))
    if len(plan.legs) <= MOST_LABELS:
        axes.set_xticks(range(1, len(plan.legs) + 1), map(_ends, plan.legs), rotation=90, size=7)
    axes.set(xlabel="leg", ylabel="fuel burned (kg)" if stated else "speed change (m/s)", title=_title(plan))
    axes.grid(False, axis="x")
    if plan.legs:
        axes.legend(frameon=False)
    return figure


def leg_cost(instance: Refueling, plan: Plan) -> Figure:
    """The cost of the plan's dearest leg and of its median one, had they flown for another time."""
    slots, orbits = instance.slots(), instance.orbits()
    ranked = sorted(plan.legs, key=lambda leg: -leg.delta_v_m_s)
    grid_s = np.linspace(0, instance.max_leg_days * DAY_S, FLIGHT_TIMES)[1:]
    figure, panels = new_figure(2, size=(9, 5.5), sharex=True)
    if not ranked:
        figure.suptitle(_title(plan))
        return figure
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


def _colors(instance: Refueling) -> dict[str, str]:
    return dict(zip(instance.servicer.names(), cycle(SERVICER_COLORS)))


def _short(name: str, longest: int = LONGEST_LABEL) -> str:
    return literal(name if len(name) <= longest else name[: longest - 1] + "…")


def _ends(leg: Leg) -> str:
    return f"{_short(leg.origin)} → {_short(leg.destination)}"


def _title(plan: Plan) -> str:
    skipped = f", with {len(plan.skipped)} skipped" if plan.skipped else ""
    return f"{plan.fuel_kg:.1f} kg of fuel in {plan.duration_days:.1f} days{skipped}"
