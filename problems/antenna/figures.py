"""The paper's Fig. 2-6 and the station's elevation, for the pass that settles last."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.drawing import COLORS, LIMIT_LINE, NEAR_LIMIT, new_figure

LEAST_ERROR_DEG = 1e-12  # a log scale has no zero
DEEPEST = 1e-3  # of the tolerance: the error's axis goes no lower
SHOWN_SLEWS = 1.5  # settling times, so that the capture shows too
SLIVER = 0.1  # of the pass

Panel = Callable[[Any, Antenna, PointingHistory], None]


def _error(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    axes.semilogy(flight.time_s, np.maximum(flight.error_deg, LEAST_ERROR_DEG), label="error")
    axes.axhline(antenna.tolerance_deg, label="tolerance", **LIMIT_LINE)
    if flight.settling_time_s is not None and flight.settling_time_s <= antenna.deadline_s:
        label = f"settled at {flight.settling_time_s:.1f} s"
        axes.axvline(flight.settling_time_s, color=COLORS[1], linewidth=0.9, label=label)
    highest = max(flight.error_deg.max(), antenna.tolerance_deg)
    lowest = np.clip(flight.error_deg.min(), DEEPEST * antenna.tolerance_deg, antenna.tolerance_deg)
    axes.set_ylim(lowest / 2, 2 * highest)
    axes.set_ylabel(r"error angle $\alpha$ (deg)")


def _attitude(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    angles = np.unwrap(flight.attitude_deg, period=360, axis=0)
    axes.plot(flight.time_s, angles, label=[r"roll $\varphi$", r"pitch $\theta$", r"yaw $\psi$"])
    axes.set_ylabel("attitude (deg)")


def _rates(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    axes.plot(flight.time_s, flight.rate_deg_s, label=[rf"$\omega_{axis}$" for axis in "xyz"])
    axes.set_ylabel("angular velocity (deg/s)")


def _momenta(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    _draw_with_limit(axes, flight.time_s, flight.wheel_momentum_n_m_s, "h", antenna.wheels.max_momentum_n_m_s)
    axes.set_ylabel("wheel momentum (N m s)")


def _torques(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    _draw_with_limit(axes, flight.time_s, flight.wheel_torque_n_m, "M", antenna.wheels.max_torque_n_m)
    axes.set_ylabel("wheel torque (N m)")


def _elevation(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    axes.plot(flight.time_s, flight.elevation_deg, label="spacecraft")
    axes.axhline(0, label="horizon", **LIMIT_LINE)
    axes.set_ylabel("elevation at the station (deg)")


def _draw_with_limit(axes: Any, time: Any, values: Any, symbol: str, limit: float) -> None:
    axes.plot(time, values, label=[f"${symbol}_{axis}$" for axis in "xyz"])
    if np.abs(values).max() > NEAR_LIMIT * limit:
        axes.axhline(limit, label="limit", **LIMIT_LINE)
        axes.axhline(-limit, **LIMIT_LINE)


def _worst_flight(antenna: Antenna, solution: Pointing) -> PointingHistory:
    """The pass that settles last. It is flown here if the solution has no record."""
    if solution.flights:
        return max(solution.flights, key=_settling_s)
    from orbitbench.problems.antenna.replay import Replay, replay_passes  # SciPy is slow to import

    worst = max(replay_passes(antenna, solution), key=Replay.last_off_target_s)
    return worst.record(worst.times)


def _settling_s(flight: PointingHistory) -> float:
    return np.inf if flight.settling_time_s is None else flight.settling_time_s


def _label_time(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    """A quick slew would be a sliver of the pass, so the time after it is then drawn on a log scale."""
    shown_s = SHOWN_SLEWS * _settling_s(flight)
    if 0 < shown_s < SLIVER * antenna.duration_s:
        edge = 10 * float(np.ceil(shown_s / 10))
        axes.set_xscale("symlog", linthresh=edge, linscale=2)
        ticks = np.r_[np.linspace(0, edge, 3), edge * 10 ** np.arange(1, 4)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlabel(f"time (s; log scale past {edge:g})")
    else:
        axes.set_xlabel("time (s)")
    axes.set_xlim(0, antenna.duration_s)


def _figure(*panels: Panel, columns: int = 1) -> Callable[[Antenna, Pointing], Figure]:
    def draw(antenna: Antenna, solution: Pointing) -> Figure:
        flight = _worst_flight(antenna, solution)
        figure, _ = new_figure(len(panels) // columns, columns, sharex=True)
        for axes, panel in zip(figure.axes, panels, strict=True):
            panel(axes, antenna, flight)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
        for axes in figure.axes[-columns:]:
            _label_time(axes, antenna, flight)
        return figure

    return draw


overview = _figure(_error, _attitude, _rates, _momenta, _torques, _elevation, columns=2)
error = _figure(_error)
attitude = _figure(_attitude)
rates = _figure(_rates)
momenta = _figure(_momenta)
torques = _figure(_torques)
elevation = _figure(_elevation)
