"""The primer with the arcs, and Platonov's field of solutions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from orbitbench.problems.correction.figures import (
    Clock,
    draw_primer,
    label,
    multipliers_of,
    name_plane,
)
from orbitbench.problems.drawing import COLORS, legend_below, new_figure
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arc, Arcs, WeakThrust

FAINT = 1e-3  # the direction of so weak a thrust is a solver's rounding
MOST_OUTLINED = 50
ANGLE_SAMPLES = 33  # along each arc

# The field has so many cells of time, directions of lambda, drawn directions, and rings of equal cost.
CELLS = 600
DIRECTIONS = 360
SPOKES = 24
LEVELS = 8


def primer(instance: WeakThrust, solution: Arcs) -> Figure:
    """|U(t)| with its threshold. The shading's height is the throttle.

    Where arcs have directions of their own, a second panel shows their angles from U.
    """
    clock = Clock.of(instance)
    directed = [arc for arc in solution.arcs if arc.direction and arc.throttle > FAINT]
    if directed and multipliers_of(instance, solution).any():
        figure, (axes, lowest) = new_figure(2, size=(6.2, 4.4), sharex=True, height_ratios=(2, 1))
        _draw_angles(lowest, instance, solution, directed)
    else:
        figure, axes = new_figure()
        lowest = axes
    draw_primer(axes, instance, solution, np.ravel([(arc.start_s, arc.end_s) for arc in solution.arcs]))
    for ray in dict.fromkeys(arc.ray for arc in solution.arcs if arc.throttle > 0):
        arcs = [arc for arc in solution.arcs if arc.ray == ray]
        times = np.ravel([(arc.start_s, arc.start_s, arc.end_s, arc.end_s) for arc in arcs])
        heights = np.ravel([(0, arc.throttle, arc.throttle, 0) for arc in arcs])
        number = instance.system.rays.index(ray) if ray in instance.system.rays else 0
        color = COLORS[1 + number % (len(COLORS) - 1)]
        text = f"Thrust: {ray.title()}" if ray else "Thrust"
        outline = 0.8 if len(arcs) <= MOST_OUTLINED else 0  # an outline shows even the shortest arc
        axes.fill(times / clock.unit_s, heights, color=color, alpha=0.35, linewidth=outline, label=text)
    lowest.set_xlabel(clock.label)
    legend_below(figure, columns=5)
    return figure


def _draw_angles(axes: Axes, instance: WeakThrust, solution: Arcs, arcs: list[Arc]) -> None:
    system = instance.system
    starts, ends = np.transpose([(arc.start_s, arc.end_s) for arc in arcs])
    times = np.linspace(starts, ends, ANGLE_SAMPLES, axis=1).clip(*instance.span_s)
    headings = system.heading(multipliers_of(instance, solution) @ system.response(times))
    cosines = np.einsum("atk,ak->at", headings, np.array([arc.direction for arc in arcs]))
    lines = np.stack([times / Clock.of(instance).unit_s, np.degrees(np.arccos(cosines.clip(-1, 1)))], axis=-1)
    axes.add_collection(LineCollection(list(lines), color=COLORS[1]))
    axes.autoscale_view()
    axes.set(ylabel="Off $U$ (deg)", ylim=(0, None))


def field(instance: WeakThrust, solution: Arcs) -> Figure:
    """The shifts that each cost can buy, and the lines along which lambda keeps its direction."""
    figure, axes = new_figure(size=(6.4, 4.8))
    costs, shifts = _field_of_solutions(instance)
    if len(instance.names) == 1:
        both = np.concatenate([shifts[1, ::-1, 0], shifts[0, :, 0]])
        axes.plot(both, np.concatenate([costs[::-1], costs]), label="Least cost")
        axes.axvline(instance.shift[0], color="black", linestyle="--", linewidth=0.8, label="Correction")
        axes.set(xlabel=label(instance, instance.system.names[0]), ylabel=r"$\Delta v$ (m/s)")
    else:
        _draw_field(axes, costs, shifts)
        axes.plot(*instance.shift[:2], "o", color="black", markerfacecolor="white", label="Correction")
        name_plane(axes, instance)
    legend_below(figure)
    return figure


def _draw_field(axes: Axes, costs: Floats, shifts: Floats) -> None:
    shown = np.linspace(0, CELLS, LEVELS + 1).astype(int)[1:-1]
    rings = LineCollection(
        list(shifts[:, shown].swapaxes(0, 1)), array=costs[shown], cmap="viridis", linewidth=1.2
    )
    rings.set_clim(0, costs[-1])
    spokes = list(shifts[: DIRECTIONS : DIRECTIONS // SPOKES])
    axes.add_collection(
        LineCollection(spokes, color=COLORS[7], linewidth=0.5, label=r"One direction of $\lambda$")
    )
    axes.add_collection(rings)
    axes.plot(*shifts[:, -1].T, color=COLORS[1], linewidth=1.8, label="Full thrust throughout")
    axes.figure.colorbar(rings, ax=axes, label=r"$\Delta v$ (m/s)", shrink=0.8)


def _field_of_solutions(instance: WeakThrust) -> tuple[Floats, Floats]:
    """Costs, and shifts (direction of lambda, cost, parameter) from thrust in the cells of greatest |U|."""
    system, edges = instance.system, np.linspace(*instance.span_s, CELLS + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    response = system.response(middles)[:, :2] * system.is_open(middles)[:, None, None]
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if len(instance.names) == 1:
        circle = np.array([[1.0], [-1.0]])
    primers = np.einsum("dp,cpk->dck", circle / system.scale[:2], response)
    gains = system.gain(primers)
    rates = np.einsum("cpk,dck->dcp", response, system.heading(primers)) * (gains > 0)[..., None]
    best_first = np.take_along_axis(rates, np.argsort(-gains, axis=1)[..., None], axis=1)
    cell_m_s = instance.engine.max_acceleration_m_s2 * (edges[1] - edges[0])
    shifts = np.pad(best_first.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return cell_m_s * np.arange(CELLS + 1), cell_m_s * shifts
