"""A rule's thresholds beside what tracking has yet to reveal, and where its fuel goes."""

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction_rule.checker import check, follow_rule
from orbitbench.problems.correction_rule.schema import CorrectionRule, Rule
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, LIMIT_LINE, new_figure

MOST_LABELS = 12  # more would overlap
LINEAR_SHARE = 0.1  # the axis is linear under this share of the least jump, so that it can show a zero


def rule(instance: CorrectionRule, solution: Rule) -> Figure:
    """Above, the trigger and the target at each time. Below, its expected cost and its chance of a burn."""
    if not check(instance, solution).passed:
        raise InputError("This rule fails its check, so it has no cost to draw. Plot one that passes.")
    times, jumps = instance.tracking.times_day, instance.jumps_km
    unrevealed = np.sqrt(np.cumsum(jumps[::-1] ** 2))[::-1]
    figure, (miss_axes, cost_axes) = new_figure(2, sharex=True, height_ratios=[3, 2])

    miss_axes.stairs(unrevealed, [0, *times], baseline=None, label="sigma yet to be revealed", **LIMIT_LINE)
    miss_axes.vlines(times, solution.target_km, solution.trigger_km, color=COLORS[7], linewidth=1)
    miss_axes.plot(times, solution.trigger_km, "v", color=COLORS[1], markersize=8, label="burn if above")
    miss_axes.plot(times, solution.target_km, "o", color=COLORS[0], markersize=4, label="down to")
    miss_axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(LINEAR_SHARE * jumps.min())))
    miss_axes.set_ylim(
        min(*solution.target_km, jumps.min()) / 2, 2 * max(*solution.trigger_km, unrevealed[0])
    )
    miss_axes.set_ylabel("estimated miss, km")
    miss_axes.legend(**LEGEND_ABOVE)

    decisions = follow_rule(instance, solution)
    duration = instance.flight.duration_day
    width = min(duration / 30, 0.8 * np.diff([0, *times]).min())
    bars = cost_axes.bar(times, [decision.cost_m_s for decision in decisions], width, color=COLORS[0])
    if len(times) <= MOST_LABELS:
        cost_axes.bar_label(bars, [f"{decision.chance:.0%}" for decision in decisions], padding=2)
        cost_axes.set_title("with the chance of a burn", loc="right", fontsize="medium")
    cost_axes.margins(y=0.15)
    cost_axes.set(xlim=(0, duration), xlabel="time, days", ylabel="expected cost, m/s")
    return figure
