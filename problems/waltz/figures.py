"""Why this number of turns and this pace are the quickest."""

from math import tau
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orbitbench.modeling.errors import InputError
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, new_figure
from orbitbench.problems.waltz.checker import WHEEL_ANGLES, least_time_s, rate_limits
from orbitbench.problems.waltz.schema import Pace, Waltz

TURNS_SHOWN = 3  # of the tracks; every turn is alike
FINE_CELLS = 720  # on which the limits look like curves
HEADROOM = 2  # times the answer, where an axis ends: near R = rho times and limits soar


def pace(instance: Waltz, solution: Pace) -> Figure:
    """The wheels' tracks, the least time of each number of turns, and the pace under its two limits."""
    if solution.turns not in instance.turn_counts or instance.has_cusp(solution.turns):
        raise InputError(f"The robot cannot make {solution.turns} turns, so there is nothing to draw.")
    figure, (track_axes, time_axes, rate_axes) = new_figure(3, size=(7, 7.2), height_ratios=(2, 3, 3))
    _draw_tracks(track_axes, instance, solution.turns)
    _draw_times(time_axes, instance, solution.turns)
    _draw_rates(rate_axes, instance, solution)
    return figure


def _draw_tracks(axes: Any, instance: Waltz, turns: int) -> None:
    turned = np.linspace(0, tau * min(turns, TURNS_SHOWN), FINE_CELLS)
    center = instance.rolling_radius_m(turns) * turned
    for angle, color in zip(WHEEL_ANGLES, COLORS[3:], strict=False):
        track = center + instance.robot.radius_m * np.exp(1j * (angle - turned))
        axes.plot(track.real, track.imag, color=color, linewidth=1)
    axes.set(xlabel="the wheels' tracks in the first turns (m)", ylabel="across (m)")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_times(axes: Any, instance: Waltz, chosen: int) -> None:
    counts = np.array([turns for turns in instance.turn_counts if not instance.has_cusp(turns)])
    time_s = np.array([least_time_s(instance, turns) for turns in counts])
    allowed = np.array([instance.allows(turns) for turns in counts])
    chosen_s = least_time_s(instance, chosen)
    top_s = min(HEADROOM * chosen_s, time_s.max())
    is_above = time_s > top_s
    forbidden = ~allowed  # marked so even off the scale, or it would look merely slow
    allowed, is_above = allowed & ~is_above, allowed & is_above
    time_s = np.minimum(time_s, top_s)
    axes.plot(counts[allowed], time_s[allowed], "o", markersize=4, label="allowed")
    axes.plot(counts[forbidden], time_s[forbidden], "x", color=COLORS[7], label="winds the cables too far")
    if is_above.any():
        axes.plot(counts[is_above], np.full(is_above.sum(), top_s), "^", color=COLORS[7], label="far longer")
    axes.plot(chosen, chosen_s, "o", color=COLORS[6], fillstyle="none", markersize=10, label="chosen")
    axes.set(xlabel="turns", ylabel="least time (s)", ylim=(0, 1.1 * top_s))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(**LEGEND_ABOVE)


def _draw_rates(axes: Any, instance: Waltz, solution: Pace) -> None:
    finely = instance.model_copy(update={"waltz": instance.waltz.model_copy(update={"cells": FINE_CELLS})})
    angle_deg = (np.arange(FINE_CELLS) + 0.5) * 360 / FINE_CELLS
    by_wheels, by_steering = rate_limits(finely, solution.turns)
    rates = solution.rates_rad_s
    axes.plot(angle_deg, by_wheels, label="wheel speed's limit")
    axes.plot(angle_deg, by_steering, label="steering's limit")
    axes.stairs(rates, np.linspace(0, 360, len(rates) + 1), baseline=None, color=COLORS[6], label="pace")
    axes.set(xlabel="angle a (deg)", ylabel="body's rate (rad/s)", xticks=range(0, 361, 60), xlim=(0, 360))
    axes.set_ylim(0, HEADROOM * max(rates, default=1))
    axes.legend(**LEGEND_ABOVE)
