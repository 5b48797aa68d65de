"""The primer with the arcs, and Platonov's field of solutions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from orbitbench.problems.correction.figures import Clock, draw_primer, label, legend_below, name_plane
from orbitbench.problems.drawing import COLORS, new_figure
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

CELLS = 600
DIRECTIONS = 360
LEVELS = 8


def primer(instance: WeakThrust, solution: Arcs) -> Figure:
    """|U(t)| with its threshold. The shading's height is the throttle."""
    figure, axes = new_figure()
    clock = Clock.of(instance)
    draw_primer(axes, instance, solution, np.ravel([(arc.start_s, arc.end_s) for arc in solution.arcs]))
    for arc in solution.arcs:
        color = COLORS[1 + instance.system.rays.index(arc.ray) if arc.ray in instance.system.rays else 1]
        text = f"Thrust: {arc.ray.title()}" if arc.ray else "Thrust"
        days = np.array([arc.start_s, arc.end_s]) / clock.unit_s
        axes.fill_between(days, 0, arc.throttle, color=color, alpha=0.35, linewidth=0.8, label=text)
    axes.set_xlabel(clock.label)
    legend_below(figure, columns=5)
    return figure


def field(instance: WeakThrust, solution: Arcs) -> Figure:
    """The shifts that each cost can buy, and the lines along which lambda keeps its direction."""
    figure, axes = new_figure(size=(6.4, 4.8))
    costs, shifts = _solutions(instance)
    if len(instance.miss) == 1:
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
    spokes = list(shifts[: DIRECTIONS : DIRECTIONS // 24])
    axes.add_collection(
        LineCollection(spokes, color=COLORS[7], linewidth=0.5, label=r"One direction of $\lambda$")
    )
    axes.add_collection(rings)
    axes.plot(*shifts[:, -1].T, color=COLORS[1], linewidth=1.8, label="Full thrust throughout")
    axes.figure.colorbar(rings, ax=axes, label=r"$\Delta v$ (m/s)", shrink=0.8)


def _solutions(instance: WeakThrust) -> tuple[Floats, Floats]:
    """Costs, and shifts (direction of lambda, cost, parameter) from thrust in the cells of greatest |U|."""
    system, edges = instance.system, np.linspace(*instance.span_s, CELLS + 1)
    response = system.response((edges[:-1] + edges[1:]) / 2)[:, :2]
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS + 1)
    circle = (
        np.column_stack([np.cos(angles), np.sin(angles)]) if response.shape[1] == 2 else np.array([[1], [-1]])
    )
    primers = np.einsum("dp,cpk->dck", circle / system.scale[:2], response)
    gains = system.gain(primers)
    rates = np.einsum("cpk,dck->dcp", response, system.heading(primers)) * (gains > 0)[..., None]
    best_first = np.take_along_axis(rates, np.argsort(-gains, axis=1)[..., None], axis=1)
    cell_m_s = instance.engine.max_acceleration_m_s2 * (edges[1] - edges[0])
    return cell_m_s * np.arange(CELLS + 1), cell_m_s * np.pad(
        best_first.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))
    )
