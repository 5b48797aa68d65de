"""The trajectory with its burns, and how far the flight strays from it."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.figures import Clock, shade_closed
from orbitbench.problems.correction.in_flight.flying import Flight, fly
from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.instance import Correction
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.drawing import COLORS, legend_below, new_figure
from orbitbench.problems.mechanics.dynamics.tracks import Breakdown
from orbitbench.problems.mechanics.vectors import Floats

SAMPLES = 12  # in each piece of the reference's track, and in each stretch of thrust
ARROW = 0.2  # of the trajectory's extent, for the largest burn
HEADROOM = 3  # the uncorrected flight leaves the picture at this many times the corrected one's distance


def trajectory(instance: Correction, solution: Any) -> Figure:
    """The flight on the two axes of its greatest spread, and its distance from the reference over time."""
    if instance.influence:
        raise InputError("The figure 'trajectory' needs a [reference] or a [transfer]. Use 'primer'.")
    course, plan = instance.course, instance.plan_of(solution)
    error = instance.state_error.deviation if instance.state_error else np.zeros(6)
    try:
        flight = fly(course, error, plan)
    except Breakdown as breakdown:
        raise InputError(
            f"The flight breaks down at {breakdown.time_s:.6g} s, so it cannot be drawn."
        ) from None
    shown = plan.without_faint()
    times = np.union1d(subdivide(course.track.x, SAMPLES), shown.starts_s)

    figure, (space, history) = new_figure(1, 2, size=(9.2, 4.4))
    _draw_path(space, flight, shown, times)
    clock = Clock.of(instance)

    def distance_km(some: Flight, at: Floats) -> Floats:
        return np.linalg.norm(some.deviation(at)[..., :3], axis=-1)

    distances = distance_km(flight, times)
    history.plot(times / clock.unit_s, distances, color=COLORS[0])
    if instance.state_error:
        with suppress(Breakdown):
            adrift = distance_km(fly(course, error, Plan.coasting()), times)
            history.plot(times / clock.unit_s, adrift, "--", color=COLORS[7], label="With no correction")
            history.set_ylim(
                top=1.05 * min(max(adrift.max(), distances.max()), HEADROOM * distances.max()) or 1
            )
    _mark_thrust(history, shown, lambda at: np.stack([at / clock.unit_s, distance_km(flight, at)], axis=-1))
    shade_closed(history, instance)
    history.set(xlabel=clock.label, ylabel="Distance from the reference (km)")
    history.set_ylim(bottom=0)
    legend_below(figure, columns=7)
    return figure


def _draw_path(axes: Axes, flight: Flight, plan: Plan, times: Floats) -> None:
    positions = flight.state(times)[:, :3]
    extents = np.ptp(positions, axis=0)
    plane = np.sort(np.argsort(-extents)[:2])
    axes.plot(*positions[:, plane].T, color=COLORS[0], linewidth=1, label="Flight")
    axes.plot(*positions[0, plane], "s", color="black", markersize=4, label="Start")
    for body in flight.course.bodies:
        center = np.array([body.x_km, 0, 0])
        if np.linalg.norm(positions - center, axis=1).min() < extents.max():
            name = body.name.removeprefix("the ").title()
            axes.add_patch(
                Circle(
                    tuple(center[plane]), body.radius_km, color=COLORS[7], alpha=0.5, linewidth=0, label=name
                )
            )
    _mark_thrust(axes, plan, lambda at: flight.state(at)[..., plane])
    for time_s, dv in zip(plan.starts_s[plan.is_impulse], plan.dv_m_s[plan.is_impulse], strict=True):
        tail = flight.state(time_s)[plane]
        head = tail + ARROW * extents.max() * dv[plane] / plan.sizes_m_s.max()
        axes.annotate(
            "", tuple(head), tuple(tail), arrowprops={"arrowstyle": "-|>", "color": COLORS[1], "shrinkA": 0}
        )
        axes.update_datalim([head])
    axes.set(xlabel=f"{'xyz'[plane[0]]} (km)", ylabel=f"{'xyz'[plane[1]]} (km)")
    axes.set_title("Projection", fontsize="medium")
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)


def _mark_thrust(axes: Axes, plan: Plan, place: Any) -> None:
    """Dots for burns and thick lines for thrust, where `place` puts each time."""
    if plan.is_impulse.any():
        axes.plot(*place(plan.starts_s).T, "o", color=COLORS[1], markersize=5, label="Burns", clip_on=False)
    elif len(plan.starts_s):
        lines = place(np.linspace(plan.starts_s, plan.ends_s, SAMPLES, axis=1))
        axes.add_collection(
            LineCollection(
                list(lines), color=COLORS[1], linewidth=3, capstyle="round", label="Thrust", zorder=3
            )
        )
