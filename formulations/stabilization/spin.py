"""The spin rate and nutation damper of the least momentum that hold the axis between corrections."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.stabilization.calibrate import trimmed
from orbitbench.formulations.stabilization.screen import require_stable_moments, require_technique
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import RPM
from orbitbench.problems.stabilization.solution import Design, Spinner

# Any damper that is quick enough gives the same momentum. This weight picks the smallest.
SMALLEST_DAMPER = 1e-4


def spin(instance: Stabilization, solve: Solve) -> Design:
    require_technique(instance, "spin")
    require_stable_moments(instance)
    keys, (ix, iy, iz) = instance.chosen, instance.moments.tolist()
    fastest, largest = keys.spin_rate_rpm[1], keys.damper_inertia_kg_m2[1]
    nutation = np.sqrt((1 - iy / ix) * (1 - iy / iz))  # (3.3), in units of the spin rate

    model = Model("spin")
    rate = RPM * model.variable("spin_rate_rpm", bounds=keys.spin_rate_rpm, guess=fastest)
    damper = model.variable("damper_inertia_kg_m2", bounds=keys.damper_inertia_kg_m2, guess=largest)
    damping = model.variable("damping_n_m_s", bounds=keys.damping_n_m_s, guess=largest * fastest * RPM)
    momentum = (iy + damper) * rate

    # The rate across the axis runs round an ellipse: two circles, on which the damper slips differently.
    ratio = np.sqrt(ix * (iy - ix) / (iz * (iy - iz)))
    slip = sum(
        ((1 + side * ratio) / 2) ** 2 / ((damping / damper) ** 2 + ((1 + side * nutation) * rate) ** 2)
        for side in (1, -1)
    )
    decay = damping * (nutation * rate) ** 2 * slip / (ix * (iy - ix) / iy)

    time, across, along = _gathered_momentum(instance)
    cone = np.hypot(instance.impulse_n_m_s[0], instance.impulse_n_m_s[2]) * ca.exp(-decay * time)
    error = np.degrees(1.0) * (across + cone) / (momentum + along)
    model.subject_to(momentum >= -1.1 * along.min(), name="the spin lasts")
    model.minimize(ca.log(momentum) + SMALLEST_DAMPER * ca.log(damper))

    def spinner(**values: float) -> Spinner:
        return Spinner(**values, nutation_rad_s=nutation * values["spin_rate_rpm"] * RPM)

    return trimmed(instance, model, solve, {"pointing_deg": error**2, "nutation_time_s": decay**-2}, spinner)


def _gathered_momentum(instance: Stabilization) -> tuple[Any, Any, Any]:
    """Times in the first and last orbit, and the momentum taken up by then, across the axis and along it."""
    n, stated, interval = instance.orbital_rate, instance.disturbance, instance.chosen.correction_interval_s
    orbit = np.linspace(0, min(interval, instance.period_s), 37)
    time = np.union1d(orbit, interval - orbit)
    x, y, z = (
        np.array(instance.impulse_n_m_s)[:, None]
        + np.outer(stated.steady_n_m, time)
        + np.outer(stated.cyclic_n_m, (1 - np.cos(n * time)) / n)
    )
    return time, np.hypot(x, z), y
