"""Where each foot stands, when it does, and the margins that result."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.errors import InputError
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, LIMIT_LINE, new_figure
from orbitbench.problems.free_gait.checker import Stance, count_unknown, measure_postures, replay
from orbitbench.problems.free_gait.schema import UP, FreeGait, Steps
from orbitbench.problems.mechanics.hexapod import LEG_NAMES, LEGS

LEG_COLORS = COLORS[2:5] * 2
RING_SIZES = (7, 11, 15) * 2  # so that the rings of legs that use one foothold in turn all show


def walk(instance: FreeGait, steps: Steps) -> Figure:
    """The footholds from above, each foot's stands along the way, and the two margins."""
    if count_unknown(instance, steps):
        raise InputError("An event names an unknown leg or foothold, so there is nothing to draw.")
    stances = list(replay(instance, steps))
    figure, (ground_axes, leg_axes, margin_axes) = new_figure(3, size=(7.5, 7), sharex=True)
    _draw_ground(ground_axes, instance, stances)
    _draw_stands(leg_axes, stances)

    body_m, front_m, rear_m, _ = np.transpose(measure_postures(instance, stances))
    margin_axes.plot(body_m, front_m, linewidth=1, label="to the front edge")
    margin_axes.plot(body_m, rear_m, linewidth=1, label="to the rear edge")
    margin_axes.axhline(instance.walk.margin_m, label="need", **LIMIT_LINE)
    margin_axes.set(
        xlabel="x of a foothold, or of the center of mass (m)", ylabel="margin (m)", ylim=(0, None)
    )
    margin_axes.legend(**LEGEND_ABOVE)
    return figure


def _draw_ground(axes: Any, instance: FreeGait, stances: list[Stance]) -> None:
    ground = instance.footholds_m
    axes.plot(*ground.T, ".", color=COLORS[6], markersize=4, label="foothold")
    axes.plot([0, instance.walk.distance_m], [0, 0], color=COLORS[7], marker="|")
    for leg, name in enumerate(LEG_NAMES):
        used = sorted({stance.footholds[leg] for stance in stances} - {UP})
        label = name.removeprefix("left ") + " foot" if name.startswith("left") else None
        ring = {"color": LEG_COLORS[leg], "markersize": RING_SIZES[leg], "fillstyle": "none"}
        axes.plot(*ground[used].T, "o", label=label, **ring)
    axes.set(ylabel="y (m)", ymargin=0.15)
    axes.legend(**LEGEND_ABOVE)


def _draw_stands(axes: Any, stances: list[Stance]) -> None:
    for leg in range(LEGS):
        for foothold, run in groupby(stances, key=lambda stance: stance.footholds[leg]):
            stand = list(run)
            if foothold != UP:
                start_m, end_m = stand[0].start_m, stand[-1].end_m
                axes.barh(leg, end_m - start_m, 0.6, start_m, color=LEG_COLORS[leg], edgecolor="white")
    axes.set_yticks(range(LEGS), LEG_NAMES)
    axes.set_title("a bar while the foot stands", loc="right", fontsize="medium")
    axes.invert_yaxis()
