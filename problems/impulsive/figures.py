"""The reach of 1 m/s with its convex hull, and the primer with the burns."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.figures import (
    Clock,
    draw_primer,
    label,
    name_plane,
    times_of,
)
from orbitbench.problems.drawing import COLORS, legend_below, new_figure
from orbitbench.problems.impulsive.schema import Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

ELLIPSES = 24  # that are drawn
HULL_TIMES = 240  # at least so many ellipses make the hull
# Neighboring corners of the hull that are further apart than this share of the window are two burns.
SAME_BURN = 0.03
FAINT = 1e-6  # of the cost: an interior-point solver leaves such a burn at every time of a grid


def hull(instance: Impulsive, solution: Burns) -> Figure:
    """The ellipses over time, their hull by the number of burns, and the solution scaled to 1 m/s."""
    figure, axes = new_figure(size=(6.4, 4.8))
    if len(instance.names) == 1:
        _draw_interval(axes, instance, solution)
    else:
        _draw_reach(axes, instance)
        _draw_burns(axes, instance, solution)
        name_plane(axes, instance, " per m/s")
    legend_below(figure)
    return figure


def sun_line(instance: Impulsive, solution: Burns) -> Figure:
    """The hodograph of 1 m/s to or from the Sun, and its hull."""
    if not instance.transfer:
        raise InputError("The figure 'sun-line' needs a [transfer], to know where the Sun is. Use 'hull'.")
    if instance.engine.direction == "sun":
        return hull(instance, solution)
    engine = instance.engine.model_copy(update={"direction": "sun", "thrusters": (), "frame": "inertial"})
    return hull(instance.model_copy(update={"engine": engine}), Burns(burns=[]))


def primer(instance: Impulsive, solution: Burns) -> Figure:
    """|U(t)|, which touches 1 at each burn of an optimum, above the burns' sizes."""
    figure, (upper, lower) = new_figure(2, size=(6.2, 4.4), sharex=True, height_ratios=(2, 1))
    clock, (times, _, sizes) = Clock.of(instance), _burns(instance, solution)
    draw_primer(upper, instance, solution, times)
    lower.vlines(times / clock.unit_s, 0, sizes, color=COLORS[1])
    lower.plot(times / clock.unit_s, sizes, "o", color=COLORS[1], label="Burns")
    lower.set(xlabel=clock.label, ylabel=r"$\Delta v$ (m/s)", ylim=(0, 1.2 * sizes.max(initial=0) or 1))
    legend_below(figure)
    return figure


def _burns(instance: Impulsive, solution: Burns) -> tuple[Floats, Floats, Floats]:
    """The times, effects and sizes of the burns that are large enough to draw."""
    times = np.array([burn.time_s for burn in solution.burns]).clip(*instance.span_s)
    burns = np.reshape([burn.dv_m_s for burn in solution.burns], (-1, 3))
    effects = np.einsum("bpk,bk->bp", instance.system.influence(times), burns)
    sizes = np.linalg.norm(burns, axis=1)
    is_shown = sizes >= FAINT * sizes.sum()
    return times[is_shown], effects[is_shown], sizes[is_shown]


def _draw_reach(axes: Axes, instance: Impulsive) -> None:
    system, clock, times = instance.system, Clock.of(instance), times_of(instance, least=HULL_TIMES)
    times = system.nearest_open(times)
    response = system.response(times)[:, :2] @ system.directions.T
    if system.rays:
        points = response.swapaxes(1, 2)
        lines = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 2)
        moments, width = times[:-1].repeat(system.width), 1.2
        for ray, track in zip(system.rays, points.swapaxes(0, 1), strict=True):
            farthest = track[np.abs(track / system.scale[:2]).sum(axis=1).argmax()]
            axes.annotate(ray.title(), farthest, (4, 4), textcoords="offset points", fontsize="small")
    else:
        turn, sizes, _ = np.linalg.svd(response, full_matrices=False)
        angles = np.linspace(0, 2 * np.pi, 361)
        points = (turn * sizes[:, None] @ (np.cos(angles), np.sin(angles))).swapaxes(1, 2)
        shown = np.linspace(0, len(times) - 1, ELLIPSES).astype(int)
        lines, moments, width = points[shown], times[shown], 0.6
    tracks = LineCollection(
        list(lines), array=moments / clock.unit_s, cmap="viridis", linewidth=width, capstyle="round"
    )
    axes.add_collection(tracks)
    axes.figure.colorbar(tracks, ax=axes, label=clock.label, shrink=0.8)
    _draw_hull(axes, points, system.scale[:2], bool(system.rays))
    axes.margins(0.08)


def _draw_hull(axes: Axes, points: Floats, scale: Floats, rays: bool) -> None:
    """`points` is (time, ray or angle, 2). Doing nothing is a corner too, which takes no burn."""
    corners = np.vstack([points.reshape(-1, 2), (0, 0)])
    edges = ConvexHull(np.vstack([corners / scale, np.zeros((2, 2))]), qhull_options="QJ Pp").simplices
    edges = edges.clip(max=len(corners) - 1)
    time, ray = np.divmod(edges, points.shape[1])
    two = (np.ptp(time, axis=1) > SAME_BURN * len(points)) | (rays & (np.ptp(ray, axis=1) > 0))
    two &= (time < len(points)).all(axis=1)
    for chosen, color, text in ((~two, COLORS[0], "Hull: one burn"), (two, COLORS[1], "Hull: two burns")):
        if chosen.any():
            lines = list(corners[edges[chosen]])
            axes.add_collection(LineCollection(lines, color=color, linewidth=2, capstyle="round", label=text))


def _draw_burns(axes: Axes, instance: Impulsive, solution: Burns) -> None:
    _, effects, sizes = _burns(instance, solution)
    if sizes.any():
        aim = instance.shift[:2] / sizes.sum()
        axes.annotate(
            "", aim, (0, 0), arrowprops={"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        )
        axes.plot(*aim, color="black", label="Correction per m/s")
        units = effects[sizes > 0, :2] / sizes[sizes > 0, None]
        axes.plot(*units.T, "o", color="black", markerfacecolor="white", markersize=5, label="Burns")


def _draw_interval(axes: Axes, instance: Impulsive, solution: Burns) -> None:
    """With one parameter, each ellipse is an interval."""
    system, clock, times = instance.system, Clock.of(instance), times_of(instance)
    row = system.response(times)[:, 0]
    axes.fill_between(
        times / clock.unit_s, -system.gain(-row), system.gain(row), alpha=0.3, label="Reach of 1 m/s"
    )
    fired, effects, sizes = _burns(instance, solution)
    units = effects[sizes > 0, 0] / sizes[sizes > 0]
    axes.plot(
        fired[sizes > 0] / clock.unit_s, units, "o", color="black", markerfacecolor="white", label="Burns"
    )
    axes.set(xlabel=clock.label, ylabel=label(instance, system.names[0], " per m/s"))
