"""The boom, tip mass and damping of the least added mass that keep the boom near the vertical."""

from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.stabilization.calibrate import trimmed
from orbitbench.formulations.stabilization.screen import require_stable_moments, require_technique
from orbitbench.formulations.stabilization.small_motion import libration_frequencies, small_motion
from orbitbench.modeling.model import Model
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Boom, Design
from orbitbench.problems.stabilization.trials import WATCHED_ORBITS

SAMPLES_AN_ORBIT = 48
SQUARINGS = 24


def gravity_gradient(instance: Stabilization, solve: Solve) -> Design:
    require_technique(instance, "gravity-gradient")
    require_stable_moments(instance)
    keys, n = instance.chosen, instance.orbital_rate
    greatest = instance.moments_with_boom(keys.boom_length_m[1], keys.tip_mass_kg[1])

    model = Model("gravity gradient")
    length = model.variable("boom_length_m", bounds=keys.boom_length_m, guess=keys.boom_length_m[1])
    tip_mass = model.variable("tip_mass_kg", bounds=keys.tip_mass_kg, guess=keys.tip_mass_kg[1])
    damping = model.variable("damping_n_m_s", bounds=keys.damping_n_m_s, guess=0.1 * n * greatest[1])
    ix, iy, iz = instance.moments_with_boom(length, tip_mass)
    model.subject_to(ix / iz >= 1.001, name="pitch is stable")
    model.minimize(instance.added_mass(length, tip_mass, damping))
    roll, pitch = _response(instance, (ix, iy, iz), damping)

    def boom(**values: float) -> Boom:
        moments = instance.moments_with_boom(values["boom_length_m"], values["tip_mass_kg"])
        stable = moments[0] > moments[2]
        return Boom(**values, libration_rad_s=libration_frequencies(moments, n) if stable else None)

    return trimmed(instance, model, solve, {"pointing_deg": roll**2 + pitch**2}, boom)


def _response(instance: Stabilization, moments: Any, damping: Any) -> tuple[Any, Any]:
    """Roll and pitch in degrees, once settled. The added states 1, sin(n t) and cos(n t) give the torque."""
    n, period, stated = instance.orbital_rate, instance.period_s, instance.disturbance
    a, b = small_motion(moments, n, damping)
    torque = ca.sparsify(ca.DM(np.column_stack([stated.steady_n_m, stated.cyclic_n_m, np.zeros(3)])))
    clock = ca.sparsify(ca.DM([[0, 0, 0], [0, 0, n], [0, -n, 0]]))
    system = ca.blockcat(a, b @ torque, ca.DM(3, 6), clock)
    start = ca.vertcat(np.radians(instance.offset_deg), b[3:, :] @ ca.DM(instance.impulse_n_m_s), 1, 0, 1)

    states = [_exponential(system * instance.chosen.settle_orbits * period) @ start]
    step = _exponential(system * period / SAMPLES_AN_ORBIT)
    for _ in range(WATCHED_ORBITS * SAMPLES_AN_ORBIT):
        states.append(step @ states[-1])
    degrees = np.degrees(1.0) * ca.horzcat(*states).T
    return degrees[:, 0], degrees[:, 1]


def _exponential(matrix: Any) -> Any:
    """By scaling and squaring, carried on exp - 1 so that the small steps lose no digits."""
    small = matrix / 2**SQUARINGS
    growth = small + small @ small / 2
    for _ in range(SQUARINGS):
        growth = 2 * growth + growth @ growth
    return ca.DM.eye(matrix.size1()) + growth
