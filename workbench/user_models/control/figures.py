"""Figures of an answer: one panel for each of the model's names."""

from collections import defaultdict
from collections.abc import Mapping
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.control.problem import split
from orbitbench.modeling.declaring.symbols import join
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.program import Vector
from orbitbench.problems.drawing import COLORS, literal, new_figure
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.solution import ControlAnswer, ControlSolution, PhasedSolution, Polynomial

MOST_PANELS = 24  # more would be too small to read
MOST_PANELS_IN_COLUMNS = (3, 8)  # in one column and in two, beyond which a figure grows too tall
MOST_LABELS = 8  # in a legend, which must fit beside its panel
NEAR = 0.1  # of a panel's height: a bound farther outside is not drawn
LETTER_WIDTH = 0.02  # of a panel's width, in the name of a phase
ROUNDING = 1e-12  # of a time
CURVE_POINTS = 2000  # about one for each pixel of a wide figure
MOST_POINTS_A_PIECE = 30  # which draw any one polynomial smoothly


class _Curve(NamedTuple):
    time: Vector
    values: Vector


def trajectory(instance: ControlInstance, solution: ControlAnswer) -> Figure:
    """States and controls over time, with the bounds that they come near and the located switches."""
    phases = _phases(solution)
    curves: dict[str, list[_Curve]] = defaultdict(list)
    for group in "states", "controls", "algebraics":
        for phase in phases:
            for name, values in getattr(phase, group).items():
                polynomial = phase.polynomials.get(name)
                curves[name].append(_sample_densely(polynomial) if polynomial else _Curve(phase.time, values))
    figure, panels = _draw_panels(instance.name, curves, phases)
    heights = {name: panel.get_ylim() for name, panel in panels.items()}
    for problem, phase in zip(instance.phases, phases, strict=False):
        equations = problem.equations
        bounds = split(equations.states, problem.state_bounds)
        bounds |= split(equations.controls, problem.control_bounds)
        for name in bounds.keys() & panels.keys():
            _draw_near_bounds(panels[name], bounds[name], phase.time[[0, -1]], *heights[name])
    return figure


def _draw_near_bounds(panel: Any, bounds: Vector, span: Vector, low: float, high: float) -> None:
    """Over a span of time, dash the bounds that lie near the curves, which reach from `low` to `high`."""
    margin = NEAR * (high - low)
    for bound in np.unique(bounds):
        if low - margin <= bound <= high + margin:
            panel.plot(span, [bound, bound], color=COLORS[-1], linewidth=0.8, linestyle="--", zorder=0)


def costates(instance: ControlInstance, solution: ControlAnswer) -> Figure:
    """The costates and the Hamiltonian."""
    phases = _phases(solution)
    curves: dict[str, list[_Curve]] = defaultdict(list)
    for phase in phases:
        if phase.costates is None:
            raise InputError("The solver gave no multipliers, so there are no costates. Solve with ipopt.")
        for name, values in phase.costates.items():
            curves[f"costate of {name}"].append(_Curve(phase.time, values))
    for phase in phases:
        if phase.hamiltonian is not None:
            curves["Hamiltonian"].append(_Curve(phase.time, phase.hamiltonian))
    return _draw_panels(instance.name, curves, phases)[0]


def mesh(instance: ControlInstance, solution: ControlAnswer) -> Figure:
    """The width of each interval, and how many nodes it has."""
    phases = _phases(solution)
    figure, (upper, lower) = new_figure(2, 1, size=(6.2, 4.6), sharex=True)
    counts = []
    for phase in phases:
        points = phase.time if phase.mesh is None else phase.mesh
        nodes = np.diff(np.searchsorted(phase.time, points * (1 + ROUNDING), side="right"))
        upper.stairs(np.diff(points), points, baseline=None, linewidth=1.5, color=COLORS[0])
        lower.stairs(nodes, points, baseline=None, linewidth=1.5, color=COLORS[0])
        counts += nodes.tolist()
    upper.set(
        yscale="log", ylabel="interval width", title=literal(f"{instance.name}: {len(counts)} intervals")
    )
    lower.set(xlabel="time", ylabel="nodes in the interval", ylim=(0, max(counts) + 1))
    lower.yaxis.get_major_locator().set_params(integer=True)
    for panel in upper, lower:
        _shade_phases(panel, phases)
    return figure


def _phases(solution: ControlAnswer) -> list[ControlSolution]:
    if isinstance(solution, PhasedSolution):
        return solution.phases
    assert isinstance(solution, ControlSolution)
    return [solution]


def _shade_phases(panel: Any, phases: list[ControlSolution]) -> None:
    for phase in phases[1::2]:
        panel.axvspan(phase.time[0], phase.time[-1], color=COLORS[-1], alpha=0.1, linewidth=0, zorder=0)


def _name_phases(panel: Any, phases: list[ControlSolution]) -> None:
    """Above a panel, name the phases that are long enough to have room for it."""
    end = phases[-1].time[-1]
    named = [phase for phase in phases if phase.duration > LETTER_WIDTH * len(phase.name) * end]
    above = panel.secondary_xaxis("top")
    middles = [phase.start + phase.duration / 2 for phase in named]
    above.set_xticks(middles, [literal(phase.name) for phase in named], fontsize="x-small")
    above.tick_params(length=0)
    above.spines["top"].set_visible(False)


def _sample_densely(polynomial: Polynomial) -> _Curve:
    """Each piece from end to end, so that a jump is drawn upright."""
    points = polynomial.breakpoints
    positions = np.linspace(0, 1, int(np.clip(CURVE_POINTS // points.size, 2, MOST_POINTS_A_PIECE)))
    times = (points[:-1, None] + np.diff(points)[:, None] * positions).ravel()
    return _Curve(times, polynomial(times, np.repeat(np.arange(points.size - 1), positions.size)))


def _draw_panels(
    title: str, curves: Mapping[str, list[_Curve]], phases: list[ControlSolution]
) -> tuple[Figure, dict[str, Any]]:
    """A figure with a panel for each name's curves, and those panels by name."""
    names = list(curves)[:MOST_PANELS]
    columns = 1 + sum(len(names) > most for most in MOST_PANELS_IN_COLUMNS)
    rows = ceil(len(names) / columns)
    figure, axes = new_figure(
        rows, columns, size=(2.6 + 3.2 * columns, 0.9 + 1.7 * rows), sharex=True, squeeze=False
    )
    figure.suptitle(literal(title))
    for panel in axes.flat[len(names) :]:
        panel.remove()
    for number, (name, panel) in enumerate(zip(names, axes.flat, strict=False)):
        for curve in curves[name]:
            panel.set_prop_cycle(None)  # an entry has the same color in every phase
            drawn = panel.plot(*curve)
        panel.set_ylabel(literal(name))
        if 1 < len(drawn) <= MOST_LABELS:
            labels = [f"[{entry}]" for entry in range(len(drawn))]
            panel.legend(
                drawn, labels, fontsize="x-small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
            )
        for switch in join(phase.switches for phase in phases if phase.switches is not None):
            panel.axvline(switch, color=COLORS[-1], linewidth=0.6, linestyle=":", zorder=0)
        _shade_phases(panel, phases)
        if number < columns and len(phases) > 1:
            _name_phases(panel, phases)
        if number + columns >= len(names):
            panel.set_xlabel("time")
            panel.tick_params(labelbottom=True)
    return figure, dict(zip(names, axes.flat, strict=False))
