"""The path of the z axis, the angles and torques over time, and the paper's families of extremals."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from orbitbench.problems.drawing import COLORS, new_figure
from orbitbench.problems.gyro.exact import extremal
from orbitbench.problems.gyro.instance import SAME_RAD, Gyro
from orbitbench.problems.gyro.physics import ZETA
from orbitbench.problems.gyro.solution import Turn
from orbitbench.problems.mechanics.rigid_body import from_euler_zxz, rotation_matrix, to_inertial
from orbitbench.problems.mechanics.vectors import Floats


def sphere(gyro: Gyro, turn: Turn) -> Figure:
    """Seen from over the middle of the path. What lies on the far side is dotted."""
    figure, axes = new_figure(size=(5, 5))
    path = _z_axis(turn.psi_deg, turn.theta_deg)
    middle = np.searchsorted(turn.time_s, turn.duration_s / 2)
    view = np.radians([turn.psi_deg[middle], np.clip(turn.theta_deg[middle] - 15, 35, 145), 0])
    camera = np.array(rotation_matrix(from_euler_zxz(*view)), float).T
    circle = np.linspace(0, 360, 181)
    for angle in range(0, 180, 30):
        for line in _z_axis(circle, angle + 0 * circle), _z_axis(angle + 0 * circle, circle):
            _draw_side(axes, camera @ line, near=True, color="0.8", linewidth=0.6)
    axes.plot(np.cos(np.radians(circle)), np.sin(np.radians(circle)), color="0.4", linewidth=0.8)
    _draw_side(axes, camera @ path, near=True, color=COLORS[0], linewidth=2, label="z axis")
    _draw_side(axes, camera @ path, near=False, color=COLORS[0], linestyle=":", label="far side")
    marks = ("start", gyro.start_deg.axis, "o"), ("target", gyro.end_deg.axis, "*"), (r"$\zeta$", ZETA, "+")
    for (label, point, marker), color in zip(marks, (COLORS[2], COLORS[1], "black"), strict=True):
        x, y, depth = camera @ point
        axes.plot(x, y, marker, color=color, markersize=10, alpha=1 if depth >= 0 else 0.4, label=label)
    axes.set(aspect="equal", title=f"A turn of {turn.duration_s:.6g} s")
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=5, frameon=False, columnspacing=1)
    return figure


def history(gyro: Gyro, turn: Turn) -> Figure:
    """Dotted lines are the instant turns of the gimbals, and dashed ones the limits."""
    figure, panels = new_figure(2, 2, sharex=True)
    attitude, gimbals, rates, torques = panels.flat
    time, (first, last) = turn.time_s, turn.fast_turns
    for name in ("psi", "theta", "phi"):
        attitude.plot(time, turn[f"{name}_deg"], label=rf"$\{name}$")
    for name, color in zip(("alpha", "beta"), COLORS, strict=False):
        for axes, column in (gimbals, "deg"), (rates, "rate_deg_s"), (torques, "torque_n_m"):
            axes.plot(time, turn[f"{name}_{column}"], color=color, label=rf"$\{name}$")
        for when, fast in (time[0], first), (time[-1], last):
            ends = [getattr(fast, f"{name}_{end}_deg") for end in ("from", "to")]
            gimbals.plot([when, when], ends, ":o", color=color, markersize=3)
    for axes, limit in (rates, gyro.max_gimbal_rate_deg_s), (torques, gyro.max_gimbal_torque_n_m):
        for level in (-limit, limit) if limit else ():
            axes.axhline(level, color="0.5", linestyle="--", linewidth=0.8)
    labels = "attitude (deg)", "gimbal angles (deg)", "gimbal rates (deg/s)", "gimbal torques (N m)"
    for axes, label in zip(panels.flat, labels, strict=True):
        axes.set_ylabel(label)
        axes.legend()
    figure.supxlabel("time (s)", fontsize="medium")
    return figure


def families(gyro: Gyro, turn: Turn) -> Figure:
    """The paper's figures 2 and 3, for A = B from this instance's start, with the turn drawn over them."""
    figure, (over_time, over_psi) = new_figure(1, 2, sharey=True)
    theta0, tau = gyro.start_deg.radians[1], np.linspace(0, np.pi, 721)[1:-1]
    shades = ScalarMappable(Normalize(-1, 1), colormaps["coolwarm"])
    tenths = np.arange(-10, 11) / 10
    for n in tenths[np.abs(tenths) <= np.sin(theta0) + SAME_RAD]:  # [2.6]
        for sign in (1, -1):
            psi, theta = np.degrees(extremal(theta0, n, sign, tau))
            over_time.plot(tau, theta, color=shades.to_rgba(n), linewidth=0.8)
            over_psi.plot(psi, theta, color=shades.to_rgba(n), linewidth=0.8)
    over_time.plot(turn.time_s / gyro.time_unit_s, turn.theta_deg, "k", linewidth=2, label="this turn")
    over_psi.plot(turn.psi_deg - turn.psi_deg[0], turn.theta_deg, "k", linewidth=2)
    over_time.set(xlabel=r"$\tau$", ylabel=r"$\theta$ (deg)", ylim=(180, 0), yticks=range(0, 181, 30))
    over_psi.set(xlabel=r"$\psi - \psi_0$ (deg)")
    over_time.legend()
    figure.colorbar(shades, ax=over_psi, label="n")
    return figure


def _z_axis(psi_deg: Floats, theta_deg: Floats) -> Floats:
    return np.array(to_inertial(from_euler_zxz(np.radians(psi_deg), np.radians(theta_deg), 0.0), ZETA))


def _draw_side(axes: Any, points: Floats, *, near: bool, **style: Any) -> None:
    x, y, depth = points
    axes.plot(np.where((depth >= 0) == near, x, np.nan), y, **style)
