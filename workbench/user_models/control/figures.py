"""Figures of an answer: one panel for each of the model's names."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.control.problem import split
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.program import Vector
from orbitbench.problems.drawing import COLORS, literal, new_figure
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.solution import ControlSolution, Polynomial

MOST_PANELS = 24
MOST_LABELS = 8
NEAR = 0.1  # of a panel's height: a bound farther outside is not drawn
ROUNDING = 1e-12  # of a time
CURVE_POINTS = 2000
MOST_POINTS_A_PIECE = 30


def trajectory(instance: ControlInstance, solution: ControlSolution) -> Figure:
    """States and controls over time, with the bounds that they come near and the located switches."""
    problem = instance.statement
    equations = instance.statement.equations
    curves = {
        name: _dense(solution.polynomials[name]) if name in solution.polynomials else (solution.time, values)
        for name, values in (solution.states | solution.controls).items()
    }
    figure, panels = _panels(instance.name, curves, solution)
    bounds = split(equations.states, problem.state_bounds) | split(equations.controls, problem.control_bounds)
    for name, panel in panels.items():
        low, high = panel.get_ylim()
        for bound in np.unique(bounds.get(name, [])):
            if low - NEAR * (high - low) <= bound <= high + NEAR * (high - low):
                panel.axhline(bound, color=COLORS[-1], linewidth=0.8, linestyle="--", zorder=0)
    return figure


def costates(instance: ControlInstance, solution: ControlSolution) -> Figure:
    """The costates and the Hamiltonian."""
    if solution.costates is None:
        raise InputError("The solver gave no multipliers, so there are no costates. Solve with ipopt.")
    curves = {f"costate of {name}": (solution.time, values) for name, values in solution.costates.items()}
    if solution.hamiltonian is not None:
        curves["Hamiltonian"] = solution.time, solution.hamiltonian
    return _panels(instance.name, curves, solution)[0]


def mesh(instance: ControlInstance, solution: ControlSolution) -> Figure:
    """The width of each interval, and how many nodes it has."""
    points = solution.time if solution.mesh is None else solution.mesh
    nodes = np.diff(np.searchsorted(solution.time, points * (1 + ROUNDING), side="right"))
    figure, (upper, lower) = new_figure(2, 1, size=(6.2, 4.6), sharex=True)
    upper.stairs(np.diff(points), points, baseline=None, linewidth=1.5)
    upper.set(
        yscale="log", ylabel="interval width", title=literal(f"{instance.name}: {nodes.size} intervals")
    )
    lower.stairs(nodes, points, baseline=None, linewidth=1.5)
    lower.set(xlabel="time", ylabel="nodes in the interval", ylim=(0, nodes.max() + 1))
    lower.yaxis.get_major_locator().set_params(integer=True)
    return figure


def _dense(polynomial: Polynomial) -> tuple[Vector, Vector]:
    """Each piece from end to end, so that a jump is drawn upright."""
    points = polynomial.breakpoints
    positions = np.linspace(0, 1, int(np.clip(CURVE_POINTS // points.size, 2, MOST_POINTS_A_PIECE)))
    times = (points[:-1, None] + np.diff(points)[:, None] * positions).ravel()
    return times, polynomial(times, np.repeat(np.arange(points.size - 1), positions.size))


def _panels(
    title: str, curves: Mapping[str, tuple[Vector, Vector]], solution: ControlSolution
) -> tuple[Figure, dict[str, Any]]:
    names = list(curves)[:MOST_PANELS]
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
    rows = ceil(len(names) / columns)
    figure, axes = new_figure(
        rows, columns, size=(2.6 + 3.2 * columns, 0.9 + 1.7 * rows), sharex=True, squeeze=False
    )
    figure.suptitle(literal(title))
    for panel in axes.flat[len(names) :]:
        panel.remove()
    for number, (name, panel) in enumerate(zip(names, axes.flat, strict=False)):
        drawn = panel.plot(*curves[name])
        panel.set_ylabel(literal(name))
        if 1 < len(drawn) <= MOST_LABELS:
            labels = [f"[{entry}]" for entry in range(len(drawn))]
            panel.legend(
                drawn, labels, fontsize="x-small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
            )
        for switch in () if solution.switches is None else solution.switches:
            panel.axvline(switch, color=COLORS[-1], linewidth=0.6, linestyle=":", zorder=0)
        if number + columns >= len(names):
            panel.set_xlabel("time")
            panel.tick_params(labelbottom=True)
    return figure, dict(zip(names, axes.flat, strict=False))
