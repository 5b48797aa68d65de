"""The paper's Fig. 2-6 and the station's elevation, for the pass that settles last."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.solution import Pointing, PointingHistory
from orbitbench.problems.drawing import COLORS, new_figure

LIMIT = {"color": COLORS[7], "linestyle": "--", "linewidth": 0.9}
Panel = Callable[[Any, Antenna, PointingHistory], None]


def _error(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    axes.semilogy(flight.time_s, np.maximum(flight.error_deg, 1e-12), label="error")
    axes.axhline(antenna.tolerance_deg, label="tolerance", **LIMIT)
    if flight.settling_time_s is not None and flight.settling_time_s <= antenna.deadline_s:
        label = f"settled at {flight.settling_time_s:.1f} s"
        axes.axvline(flight.settling_time_s, color=COLORS[1], linewidth=0.9, label=label)
    highest = max(flight.error_deg.max(), antenna.tolerance_deg)
    lowest = np.clip(flight.error_deg.min(), antenna.tolerance_deg / 1000, antenna.tolerance_deg)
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
    _limited(axes, flight.time_s, flight.wheel_momentum_n_m_s, "h", antenna.wheels.max_momentum_n_m_s)
    axes.set_ylabel("wheel momentum (N m s)")


def _torques(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    _limited(axes, flight.time_s, flight.wheel_torque_n_m, "M", antenna.wheels.max_torque_n_m)
    axes.set_ylabel("wheel torque (N m)")


def _elevation(axes: Any, antenna: Antenna, flight: PointingHistory) -> None:
    axes.plot(flight.time_s, flight.elevation_deg, label="spacecraft")
    axes.axhline(0, label="horizon", **LIMIT)
    axes.set_ylabel("elevation at the station (deg)")


def _limited(axes: Any, time: Any, values: Any, symbol: str, limit: float) -> None:
    axes.plot(time, values, label=[f"${symbol}_{axis}$" for axis in "xyz"])
    if np.abs(values).max() > limit / 3:  # A distant limit would flatten the curves.
        axes.axhline(limit, label="limit", **LIMIT)
        axes.axhline(-limit, **LIMIT)


def _worst_flight(antenna: Antenna, solution: Pointing) -> PointingHistory:
    flights = solution.flights
    if not flights:
        from orbitbench.problems.antenna.replay import Replay

        slews = solution.slews or (None,) * len(antenna.starts)
        replays = [
            Replay(pass_, solution.gains.law(), s) for pass_, s in zip(passes(antenna), slews, strict=True)
        ]
        worst = max(replays, key=Replay.last_off_target_s)
        return worst.record(worst.times)
    return max(flights, key=lambda f: np.inf if f.settling_time_s is None else f.settling_time_s)


def _figure(*panels: Panel, columns: int = 1) -> Callable[[Antenna, Pointing], Figure]:
    def draw(antenna: Antenna, solution: Pointing) -> Figure:
        flight = _worst_flight(antenna, solution)
        figure, _ = new_figure(len(panels) // columns, columns, sharex=True)
        for axes, panel in zip(figure.axes, panels, strict=True):
            panel(axes, antenna, flight)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
        # A quick slew would be a sliver of the pass, so the time after it is drawn on a log scale.
        slew_s = 1.5 * (flight.settling_time_s or np.inf)
        stretched = slew_s < antenna.duration_s / 10
        for axes in figure.axes[-columns:]:
            if stretched:
                edge = 10 * float(np.ceil(slew_s / 10))
                axes.set_xscale("symlog", linthresh=edge, linscale=2)
                ticks = np.r_[np.linspace(0, edge, 3), edge * 10 ** np.arange(1, 4)]
                axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set(xlabel=f"time (s; log scale past {edge:g})" if stretched else "time (s)")
            axes.set_xlim(0, antenna.duration_s)
        return figure

    return draw


overview = _figure(_error, _attitude, _rates, _momenta, _torques, _elevation, columns=2)
error = _figure(_error)
attitude = _figure(_attitude)
rates = _figure(_rates)
momenta = _figure(_momenta)
torques = _figure(_torques)
elevation = _figure(_elevation)
