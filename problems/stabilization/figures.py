"""The flight by which a design's pointing is judged, and its responses to the offset and to the impulse."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.modeling.errors import InputError
from orbitbench.problems.drawing import COLORS, LEGEND_ABOVE, LIMIT_LINE, NEAR_LIMIT, new_figure
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.simulation import AttitudeHistory
from orbitbench.problems.stabilization.solution import Boom, Design, Regulator, Spinner
from orbitbench.problems.stabilization.trials import fly_response, measure_pointing, regulate

ANGLE_COLORS = {"roll": COLORS[0], "pitch": COLORS[1], "yaw": COLORS[2]}
VISIBLE = 1e-3  # of the largest error; the time axis ends where the motion is smaller


def pointing(instance: Stabilization, design: Design) -> Figure:
    """The error under the disturbance; for a regulator, also the torques that the cost is paid for."""
    plant = _plant_of(instance, design)
    if isinstance(plant.hardware, Regulator):
        figure, _ = new_figure(3)
        angle_axes, torque_axes, _ = figure.axes
        flight = regulate(plant, plant.stated_start(), plant.hardware.torques).flight
        draw_angles(angle_axes, plant, flight)
        _draw_torques(torque_axes, flight, instance.chosen.max_torque_n_m)
        torque_axes.set_xlim(angle_axes.get_xlim())
    else:
        figure, _ = new_figure()
    _draw_error(figure.axes[-1], plant)
    return figure


def offset(instance: Stabilization, design: Design) -> Figure:
    """The undisturbed response to the instance's offset."""
    plant = _plant_of(instance, design)
    return _draw_response(plant, plant.initial_state(offset_deg=instance.offset_deg))


def impulse(instance: Stabilization, design: Design) -> Figure:
    """The undisturbed response to the instance's impulse."""
    plant = _plant_of(instance, design)
    return _draw_response(plant, plant.initial_state(impulse=instance.impulse_n_m_s))


def draw_angles(axes: Any, plant: Plant, flight: AttitudeHistory) -> None:
    """Draw a flight's angles on these axes, for as long as they move."""
    unit_s, label = _time_unit(plant)
    time = flight.time_s / unit_s
    for name, angle in plant.angles_deg(flight.states).items():
        axes.plot(time, angle, color=ANGLE_COLORS[name], linewidth=0.9, alpha=0.85, label=name)
    is_moving = flight.error_deg >= VISIBLE * flight.error_deg.max()
    axes.set(xlabel=label, ylabel="angle (deg)", xlim=(0, time[is_moving][-1]))
    axes.legend(**LEGEND_ABOVE)


def _draw_error(axes: Any, plant: Plant) -> None:
    unit_s, label = _time_unit(plant)
    error = measure_pointing(plant)
    time = error.time_s / unit_s
    need_deg = plant.instance.chosen.pointing_deg
    axes.plot(time, error.error_deg, linewidth=0.9, label="under the disturbance")
    axes.hlines(need_deg, error.since_s / unit_s, time[-1], label="need", **LIMIT_LINE)
    axes.set(xlabel=label, ylabel="pointing error (deg)", ylim=(0, None))
    axes.legend(**LEGEND_ABOVE)


def _draw_torques(axes: Any, flight: AttitudeHistory, limit: float) -> None:
    axes.plot(flight.time_s, flight.torque_n_m.T, label=["x", "y", "z"])
    if np.abs(flight.torque_n_m).max() > NEAR_LIMIT * limit:
        axes.hlines([-limit, limit], 0, flight.time_s[-1], label="limit", **LIMIT_LINE)
    axes.set(xlabel="time (s)", ylabel="wheel torque (N m)")
    axes.legend(**LEGEND_ABOVE)


def _draw_response(plant: Plant, start: Floats) -> Figure:
    figure, axes = new_figure()
    draw_angles(axes, plant, fly_response(plant, start))
    return figure


def _plant_of(instance: Stabilization, design: Design) -> Plant:
    if design[instance.table] is None:
        raise InputError(f"The solution has no `{instance.table}`, so there is nothing to draw.")
    return Plant(instance, design[instance.table])


def _time_unit(plant: Plant) -> tuple[float, str]:
    """The seconds in a unit that suits the technique, and the label of an axis in it."""
    if isinstance(plant.hardware, Boom):
        return plant.instance.period_s, "time (orbits)"
    if isinstance(plant.hardware, Spinner):
        return 60, "time (min)"
    return 1, "time (s)"
