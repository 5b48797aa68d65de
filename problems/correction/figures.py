"""The figure of N(t) itself, and what the figures of both problems share."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.proofs import unit_of
from orbitbench.problems.drawing import COLORS, legend_below, literal, new_figure
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats

SYMBOLS = {"xi_km": r"$\xi$", "eta_km": r"$\eta$", "time_s": "Arrival time"}


class Clock(NamedTuple):
    """A time axis: days for a flight or a long table, else seconds."""

    unit_s: float
    label: str

    @classmethod
    def of(cls, instance: Correction) -> "Clock":
        if instance.transfer:
            return cls(DAY_S, "Days from departure")
        return cls(DAY_S, "Time (days)") if np.ptp(instance.span_s) > 5 * DAY_S else cls(1.0, "Time (s)")


def times_of(instance: Correction, least: int = 600) -> Floats:
    """Even times over the window, more of them for a table with many rows."""
    return np.linspace(*instance.span_s, min(max(least, len(instance.system.knots) // 2), 8 * least))


def label(instance: Correction, name: str, per: str = "") -> str:
    """An axis label for a parameter, with its unit and `per` after that."""
    unit = unit_of(name)
    stem = name.removesuffix("_" + unit.replace("/", "_")) if unit else name
    title = SYMBOLS[name] if instance.transfer and name in SYMBOLS else literal(stem)
    return f"{title} ({unit}{per})" if unit else f"{title}{per}"


def name_plane(axes: Axes, instance: Correction, per: str = "") -> None:
    """Label the plane of the first two parameters. It is true to scale where that can be read."""
    first, second, *others = instance.names
    axes.set(xlabel=label(instance, first, per), ylabel=label(instance, second, per))
    if others:
        axes.set_title(f"Projection of {len(instance.names)} parameters", fontsize="medium")
    axes.locator_params(nbins=6)
    box = axes.dataLim
    if unit_of(first) == unit_of(second) and box.height / 3 < box.width < 3 * box.height:
        axes.set_aspect("equal", adjustable="datalim")


def multipliers_of(instance: Correction, proof: Proof) -> Floats:
    """Zeros for a solution that has none."""
    multipliers = proof.in_order_of(instance.system.names, proof.multipliers)
    return np.zeros(len(instance.names)) if multipliers is None else multipliers


def shade_closed(axes: Axes, instance: Correction) -> None:
    """Mark the times within the window at which the engine may not run."""
    unit_s = Clock.of(instance).unit_s
    for (_, closes), (opens, _) in pairwise(instance.open_s):
        axes.axvspan(
            closes / unit_s, opens / unit_s, color=COLORS[7], alpha=0.25, linewidth=0, label="Closed"
        )


def draw_primer(axes: Axes, instance: Correction, proof: Proof, marked: Floats) -> None:
    """|U(t)| and its threshold, through the `marked` times. In flight it is that along the plan's flight."""
    system, clock = instance.system, Clock.of(instance)
    if instance.state_error:
        from orbitbench.problems.correction.in_flight.checker import linearize_about  # loads CasADi
        from orbitbench.problems.correction.in_flight.flying import fly

        plan = instance.plan_of(proof)
        flight = fly(instance.course, instance.state_error.deviation, plan)
        system = linearize_about(instance, flight, plan).system
    times = np.union1d(times_of(instance), marked.clip(*instance.span_s))
    gains = system.gain(multipliers_of(instance, proof) @ system.response(times))
    axes.plot(times / clock.unit_s, gains, color=COLORS[0], label=r"$|U(t)|$")
    shade_closed(axes, instance)
    axes.axhline(1, color="black", linewidth=0.8, linestyle="--", label="Threshold")
    axes.set_ylabel(r"$|U| = |N^\mathrm{T}\lambda|$")
    axes.set_ylim(bottom=0)


def semi_axes(instance: Correction, solution: Any) -> Figure:
    """The semi-axes of the reach of 1 m/s over time, in a panel for each unit among the parameters."""
    clock, times, names = Clock.of(instance), times_of(instance), instance.names
    response = instance.system.response(times)
    if instance.system.rays[:2] == ("sun", "anti-sun"):
        response = response[:, :, [0, 2]]
    units = list(dict.fromkeys(map(unit_of, names)))
    figure, panels = new_figure(len(units), sharex=True, squeeze=False)
    for axes, unit in zip(panels[:, 0], units, strict=True):
        rows = [row for row, name in enumerate(names) if unit_of(name) == unit]
        sizes = np.linalg.svd(response[:, rows], compute_uv=False)
        kinds = ("Major", "Middle", "Minor") if sizes.shape[1] == 3 else ("Major", "Minor")
        for kind, size in zip(kinds, sizes.T, strict=False):
            color = COLORS[("Major", "Minor", "Middle").index(kind)]
            axes.plot(
                times / clock.unit_s, size, color=color, label=kind, marker="o" if not np.ptp(times) else ""
            )
        per = f"({unit} per m/s)" if unit else "per m/s"
        axes.set_ylabel(label(instance, names[rows[0]], " per m/s") if len(rows) == 1 else f"Semi-axis {per}")
        axes.set_ylim(bottom=0)
    panels[-1, 0].set_xlabel(clock.label)
    legend_below(figure)
    return figure
