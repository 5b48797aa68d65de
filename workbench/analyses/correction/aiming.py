"""The aiming distance of an approach, against the planet's capture radius."""

from __future__ import annotations

from functools import partial
from math import atan2, hypot, sqrt
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mechanics.aiming import aiming_distances_through, approach, capture_radius
from orbitbench.problems.mechanics.ephemeris import PLANETS, Planet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Size = Annotated[float, Field(gt=1e-20, lt=1e20)]
Vector = Annotated[list[Annotated[float, Field(gt=-1e20, lt=1e20)]], Field(min_length=3, max_length=3)]


def aiming(
    target: Any = None,
    *,
    position_km: Vector | None = None,
    velocity_km_s: Vector | None = None,
    planet: str | None = None,
    mu_km3_s2: Size | None = None,
    radius_km: Size | None = None,
) -> Analysis:
    """The b-vector, periapsis and capture radius of a planet-centered state, or of a flight's miss.

    Args:
        target: A correction with a `transfer`, in place of a state.
        position_km: From the planet's center.
        velocity_km_s: Relative to the planet.
        planet: Default: the flight's target, or else the Earth.
        mu_km3_s2: In place of that planet's own.
        radius_km: The same.

    Returns:
        Those values as the summary, and the figure `plane`.
    """
    given = (target is not None, position_km is not None, velocity_km_s is not None)
    if given not in ((True, False, False), (False, True, True)):
        raise InputError(
            "The analysis 'aiming' takes either an instance, or both position_km and velocity_km_s."
        )
    flown = None if target is None else _describe_flight(target)
    name = (planet or (flown["planet"] if flown else "earth")).strip().lower()
    if name not in PLANETS:
        raise InputError(f"planet: '{planet}' is no planet. {suggest(name, PLANETS)}")
    body = Planet(0, mu_km3_s2 or PLANETS[name].mu_km3_s2, radius_km or PLANETS[name].radius_km)
    summary = flown or _describe_state(np.array(position_km), np.array(velocity_km_s), body.mu_km3_s2)
    summary["planet"] = name

    b, v_inf = summary["b_km"], summary["v_inf_km_s"]
    semi_axis = body.mu_km3_s2 / v_inf**2
    summary["periapsis_km"] = b**2 / (semi_axis + sqrt(semi_axis**2 + b**2))
    summary["capture_radius_km"] = capture_radius(body.radius_km, v_inf, body.mu_km3_s2)
    summary["hits"] = b < summary["capture_radius_km"]
    return Analysis(summary, figures={"plane": partial(_draw, summary, body.radius_km)})


def _describe_state(position: np.ndarray, velocity: np.ndarray, mu: float) -> dict[str, Any]:
    found = approach(position, velocity, mu)
    angle = atan2(float(np.linalg.norm(np.cross(position, found.asymptote))), -position @ found.asymptote)
    return {
        "v_inf_km_s": found.v_inf,
        "asymptote": found.asymptote.tolist(),
        "b_vector_km": found.b.tolist(),
        "b_t_km": float(found.b @ found.t_axis),
        "b_r_km": float(found.b @ found.r_axis),
        "b_km": hypot(*found.b),
        "kiselev_b_km": list(aiming_distances_through(hypot(*position), angle, found.v_inf, mu)),
    }


def _describe_flight(target: Any) -> dict[str, Any]:
    """The nominal flight aims at the planet's center, so the miss is the b-vector."""
    from orbitbench.analyses.correction.costs import correction_of
    from orbitbench.problems.correction.flight import flight_of

    instance = correction_of(target, "aiming")
    if not instance.transfer:
        raise InputError("The analysis 'aiming' needs a [transfer]: no other instance has a planet.")
    flight = flight_of(instance.transfer)
    xi, eta = (instance.linear.miss.get(name, 0.0) for name in ("xi_km", "eta_km"))
    return {
        "planet": instance.transfer.target,
        "c3_km2_s2": flight.c3_km2_s2,
        "transfer_angle_deg": flight.angle_deg,
        "v_inf_km_s": flight.v_inf_km_s,
        "xi_km": xi,
        "eta_km": eta,
        "b_km": hypot(xi, eta),
    }


def _draw(summary: dict[str, Any], radius_km: float) -> Figure:
    from orbitbench.problems.drawing import COLORS, legend_below, new_figure

    figure, axes = new_figure(size=(5.4, 4.6))
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angles), np.sin(angles)])
    axes.fill(*radius_km * circle, color=COLORS[7], label=summary["planet"].title())
    axes.plot(*summary["capture_radius_km"] * circle, "--", color=COLORS[1], label="Capture radius")
    if "xi_km" in summary:
        x, y = summary["xi_km"], summary["eta_km"]
        axes.set(xlabel=r"$\xi$ (km)", ylabel=r"$\eta$ (km)")
    else:
        x, y = summary["b_t_km"], summary["b_r_km"]
        axes.set(xlabel=r"$B \cdot T$ (km)", ylabel=r"$B \cdot R$ (km)")
    axes.plot([0, x], [0, y], "o-", markevery=[1], color=COLORS[0], label="b-vector")
    axes.set_aspect("equal", adjustable="datalim")
    legend_below(figure)
    return figure
