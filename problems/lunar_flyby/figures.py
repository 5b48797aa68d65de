"""Okhotsimsky's drawing: the limits in the aiming plane, and the ellipse fitted between them."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from orbitbench.problems.drawing import COLORS, new_figure
from orbitbench.problems.lunar_flyby.limits import fly, margins
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby

PIXELS = 400
ADMISSIBLE = "#CFE8DD"


def aiming_plane(instance: LunarFlyby, solution: Aim) -> Figure:
    """The admissible aims, each limit's curve, and the ellipses of one sigma and of the stated sigmas."""
    aim, limits = complex(*solution.aim_km), instance.limits
    half_side = 1.08 * max(instance.ring_km[1], abs(aim))
    side = np.linspace(-half_side, half_side, PIXELS)
    points = side + 1j * side[:, None]
    flight = fly(instance, points)

    figure, axes = new_figure(size=(7.4, 5.2))
    least_margin = np.maximum(margins(instance, points).min(axis=0), -1)
    axes.contourf(side, side, least_margin, [0, np.inf], colors=[ADMISSIBLE])
    axes.fill([], [], color=ADMISSIBLE, label="admissible")
    axes.add_patch(
        Circle((0, 0), instance.encounter.aiming_distance_km(0), color="0.8", label="hits the Moon")
    )
    curves = [
        ("lowest flyby", flight.flyby_altitude_km - limits.flyby_altitude_km[0], COLORS[6], "--"),
        ("highest flyby", flight.flyby_altitude_km - limits.flyby_altitude_km[1], COLORS[6], "-"),
        ("lowest perigee", flight.perigee_altitude_km - limits.perigee_altitude_km[0], COLORS[0], "--"),
        ("highest perigee", flight.perigee_altitude_km - limits.perigee_altitude_km[1], COLORS[0], "-"),
        ("escape", flight.excess_speed_km_s, COLORS[3], "-"),
        ("north or south", limits.northward * flight.north_speed_km_s, COLORS[4], "-"),
    ]
    for label, values, color, style in curves:
        if values.min() < 0 < values.max():
            axes.contour(side, side, values, [0], colors=color, linestyles=style, linewidths=1)
            axes.plot([], [], style, color=color, linewidth=1, label=label)

    one_sigma = instance.dispersion.to_km(np.exp(1j * np.linspace(0, 2 * np.pi, 200)))
    inner, outer = aim + one_sigma, aim + solution.sigmas * one_sigma
    axes.fill(inner.real, inner.imag, color=COLORS[1], alpha=0.6, linewidth=0, label="1 sigma")
    axes.plot(outer.real, outer.imag, color=COLORS[1], linewidth=1.8, label=f"{solution.sigmas:.3g} sigmas")
    # R points south, so north is up.
    axes.set(xlim=(-half_side, half_side), ylim=(half_side, -half_side), aspect="equal")
    axes.set(xlabel="T, km", ylabel="R, km")
    axes.locator_params(nbins=6)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
