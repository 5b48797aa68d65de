"""The flight by which a design's pointing is judged, and its responses to the offset and to the impulse."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.errors import InputError
from orbitbench.problems.drawing import COLORS, new_figure
from orbitbench.problems.stabilization import trials
from orbitbench.problems.stabilization.flight import Flight
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.solution import Boom, Design, Regulator, Spinner

LIMIT: dict[str, Any] = {"color": COLORS[7], "linestyle": "--", "linewidth": 0.9}
ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 4, "frameon": False}
ABOVE |= {"borderaxespad": 0, "handlelength": 1, "columnspacing": 0.8}


def pointing(instance: Stabilization, design: Design) -> Figure:
    """The error under the disturbance; for a regulator, also the torques that the cost is paid for."""
    plant = _plant(instance, design)
    flown, (unit_s, label) = trials.pointing(plant), _clock(plant)
    figure, _ = new_figure(3 if isinstance(plant.part, Regulator) else 1)
    *regulation, axes = figure.axes
    axes.plot(flown.time_s / unit_s, flown.error_deg, linewidth=0.9, label="under the disturbance")
    axes.hlines(
        instance.chosen.pointing_deg, flown.since_s / unit_s, flown.time_s[-1] / unit_s, label="need", **LIMIT
    )
    axes.set(xlabel=label, ylabel="pointing error (deg)", ylim=(0, None))
    if isinstance(plant.part, Regulator):
        start = plant.start(instance.offset_deg, instance.impulse_n_m_s)
        flight = trials.regulation(plant, start, plant.part.torques)[0]
        draw_angles(regulation[0], plant, flight)
        regulation[1].plot(flight.time_s, flight.torque_n_m.T, label=["x", "y", "z"])
        if np.abs(flight.torque_n_m).max() > (limit := instance.chosen.max_torque_n_m) / 3:
            regulation[1].hlines([-limit, limit], 0, flight.time_s[-1], label="limit", **LIMIT)
        regulation[1].set(xlabel=label, ylabel="wheel torque (N m)", xlim=regulation[0].get_xlim())
        regulation[1].legend(**ABOVE)
    axes.legend(**ABOVE)
    return figure


def offset(instance: Stabilization, design: Design) -> Figure:
    return _response(_plant(instance, design), offset_deg=instance.offset_deg)


def impulse(instance: Stabilization, design: Design) -> Figure:
    return _response(_plant(instance, design), impulse=instance.impulse_n_m_s)


def draw_angles(axes: Any, plant: Plant, flight: Flight) -> None:
    unit_s, label = _clock(plant)
    names = ("roll", "yaw") if isinstance(plant.part, Spinner) else ("roll", "pitch", "yaw")
    for name, angle in zip(names, plant.angles_deg(flight.states), strict=True):
        color = COLORS[("roll", "pitch", "yaw").index(name)]
        axes.plot(flight.time_s / unit_s, angle, color=color, linewidth=0.9, alpha=0.85, label=name)
    moving = flight.time_s[flight.error_deg >= 1e-3 * flight.error_deg.max()][-1]
    axes.set(xlabel=label, ylabel="angle (deg)", xlim=(0, moving / unit_s))
    axes.legend(**ABOVE)


def _response(plant: Plant, **start: Any) -> Figure:
    figure, axes = new_figure()
    draw_angles(axes, plant, trials.response(plant, plant.start(**start)))
    return figure


def _plant(instance: Stabilization, design: Design) -> Plant:
    if design[instance.table] is None:
        raise InputError(f"The solution has no `{instance.table}`, so there is nothing to draw.")
    return Plant(instance, design[instance.table])


def _clock(plant: Plant) -> tuple[float, str]:
    if isinstance(plant.part, Boom):
        return plant.instance.period_s, "time (orbits)"
    return (60, "time (min)") if isinstance(plant.part, Spinner) else (1, "time (s)")
